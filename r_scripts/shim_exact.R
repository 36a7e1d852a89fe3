# SHIM by coordinate descent, with true zeros. On columns and y of variance 1 it minimises
#   mean squared residual / 2 + lambda_main sum|beta| + lambda_pair sum|gamma_jk|
#     + lambda_square sum|gamma_jj|.
# The state is the vector of coefficients: beta, then theta = gamma * parents. A penalty is a vector
# of the same length.

shim_exact_tolerance <- 1e-8

# A child whose parents have the size ratio * lambda pays as a main effect does, a square less.
# The default lambdas are close together where noise starts to enter, near 1 / sqrt(rows), and reach
# down in longer steps for data with little noise. They were set on simulated data.
shim_exact_grid <- function(lambdas, ratios, rows, columns) {
  if (is.null(ratios)) ratios <- c(0.02, 0.06, 0.15, 0.4, 1.5, max(4, 0.3 * sqrt(rows)))
  levels <- c(3, 2.3 * 0.93^(0:15), 0.68, 0.58, 0.46, 0.33, 0.2)
  if (rows > columns) levels <- c(levels, 0.1, 0.03, 0.005)
  grid <- do.call(rbind, lapply(ratios, function(ratio) {
    # The joint cost of a pair and its parents is then about the same for each ratio.
    defaults <- levels / sqrt(rows) / min(ratio, 2)^0.4
    data.frame(lambda = sort(if (is.null(lambdas)) defaults else lambdas, TRUE), ratio = ratio)
  }))
  grid$lambda_main <- grid$lambda
  grid$lambda_pair <- grid$lambda * (grid$ratio * grid$lambda)^2
  grid$lambda_square <- 0.3 * grid$lambda * (grid$ratio * grid$lambda)
  grid
}

# Returns terms x grid points of coefficients. Each ratio has its own path, which starts from a
# ridge fit and runs from small lambda to large: a parent that is 0 cannot come back through its
# children, so the other direction would miss predictors whose main effect is weak.
shim_exact_path <- function(moments, terms, grid, rounds = 1000) {
  start <- shim_exact_start(moments, terms)
  coef <- matrix(0, length(start), nrow(grid))
  converged <- logical(nrow(grid))
  for (k in rev(seq_len(nrow(grid)))) {
    if (k == nrow(grid) || grid$ratio[k] != grid$ratio[k + 1]) fit <- list(coef = start)
    penalty <- c(
      rep(grid$lambda_main[k], length(terms$main)),
      c(grid$lambda_pair[k], grid$lambda_square[k])[terms$square + 1]
    )
    fit <- shim_exact_solve(moments, terms, penalty, fit$coef, rounds)
    coef[, k] <- fit$coef
    converged[k] <- fit$converged
  }
  list(coef = coef, converged = converged)
}

shim_exact_start <- function(moments, terms) {
  system <- moments$gram
  diag(system) <- 1 + 0.1 * nrow(system) / moments$rows
  root <- chol(system)
  coef <- backsolve(root, backsolve(root, moments$xy, transpose = TRUE))
  # Thinning out more terms than the rows can support would take hundreds of rounds.
  place <- rank(-abs(coef[terms$child]), ties.method = "first")
  coef[terms$child[place > moments$rows / 2]] <- 0
  # A parent that starts near 0 would price its children out before they had a chance.
  largest <- vapply(terms$families, function(family) max(abs(coef[family$columns])), 0)
  coef[terms$main] <- ifelse(coef[terms$main] < 0, -largest, largest)
  coef
}

# One grid point, from the given coefficients.
shim_exact_solve <- function(moments, terms, penalty, coef, rounds) {
  for (round in seq_len(rounds)) {
    swept <- shim_exact_sweep(moments, terms, penalty, coef)
    converged <- swept$moved < shim_exact_tolerance
    # Newton steps on many terms are dear, and wasted while terms still come and go.
    waiting <- sum(coef != 0) > 100 && round %% 20 != 0 && any((swept$coef == 0) != (coef == 0))
    coef <- swept$coef
    if (!converged && !waiting) coef <- shim_newton(moments, terms, penalty, coef)
    if (converged) break
  }
  list(coef = coef, converged = converged)
}

# Minimise over each beta, then over each gamma that would move. `moved` is the largest change in
# the fitted values, as a root mean square.
shim_exact_sweep <- function(moments, terms, penalty, coef) {
  gram <- moments$gram
  active <- which(coef != 0)
  slope <- moments$xy - drop(gram[, active, drop = FALSE] %*% coef[active])
  moved <- 0
  for (j in which(coef[terms$main] != 0 | abs(slope[terms$main]) > penalty[terms$main])) {
    beta <- coef[j]
    if (beta * (beta + slope[j]) < 0) {
      # Descent cannot carry a parent across 0. The other sign, with the children's coefficients
      # kept, has the same penalty and here a smaller residual.
      slope <- slope + 2 * beta * gram[, j]
      moved <- max(moved, 2 * abs(beta))
      coef[j] <- beta <- -beta
    }
    own <- terms$families[[j]]$columns
    own <- own[coef[own] != 0 | own == j]
    loading <- if (beta == 0) 1 else coef[own] / beta
    direction <- drop(gram[, own, drop = FALSE] %*% loading)
    norm <- sum(loading * direction[own])
    pull <- sum(loading * slope[own]) + norm * beta
    updated <- if (abs(pull) > penalty[j]) (pull - sign(pull) * penalty[j]) / norm else 0
    coef[own] <- updated * loading
    slope <- slope - (updated - beta) * direction
    moved <- max(moved, abs(updated - beta) * sqrt(abs(norm)))
  }
  child <- terms$child
  threshold <- c(penalty[terms$main], penalty[child] / abs(shim_parents(coef, terms)))
  change <- shim_soft_threshold(coef + slope, pmin.int(threshold, 1e300)) - coef
  for (k in child[abs(change[child]) > shim_exact_tolerance / 10]) {
    pull <- coef[k] + slope[k]
    updated <- if (abs(pull) > threshold[k]) pull - sign(pull) * threshold[k] else 0
    slope <- slope - (updated - coef[k]) * gram[, k]
    moved <- max(moved, abs(updated - coef[k]))
    coef[k] <- updated
  }
  list(coef = coef, moved = moved)
}

shim_parents <- function(coef, terms) {
  coef[terms$first] * c(coef[terms$main], 1)[terms$partner]
}

shim_drop_orphans <- function(coef, terms) {
  coef[terms$child[shim_parents(coef, terms) == 0]] <- 0
  coef
}

shim_objective <- function(moments, terms, penalty, coef) {
  active <- which(coef != 0)
  value <- coef[active]
  divisor <- c(rep(1, length(terms$main)), shim_parents(coef, terms))[active]
  0.5 + sum(value * (moments$gram[active, active] %*% value / 2 - moments$xy[active])) +
    sum(penalty[active] * abs(value / divisor))
}
