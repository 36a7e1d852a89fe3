# The paper's iteration for SHIM: a local quadratic approximation (LQA) for gamma, then a
# simultaneous soft-threshold step for beta. All grid points advance together, a column each.

shim_lqa_zero <- 1e-10
shim_lqa_tolerance <- 1e-4
shim_lqa_rounds <- 200

# The paper's t is 1 / (1 + ratio).
shim_lqa_grid <- function(lambdas, ratios) {
  if (is.null(lambdas)) lambdas <- exp(seq(10, 4, by = -0.5))
  if (is.null(ratios)) ratios <- (1:9) / (9:1)
  grid <- expand.grid(lambda = sort(lambdas, decreasing = TRUE), ratio = ratios)
  grid$lambda_main <- grid$lambda / (1 + grid$ratio)
  grid$lambda_square <- grid$lambda_pair <- grid$lambda_main * grid$ratio
  grid
}

# Returns terms x grid points of coefficients, in the units of the moments.
shim_lqa_path <- function(moments, terms, grid) {
  # The paper's units: columns with SD 1 by divisor n - 1, and y as it is.
  rows <- moments$rows
  unit <- moments$y_scale * sqrt(rows / (rows - 1))
  sums <- list(
    gram = (rows - 1) * moments$gram, xy = (rows - 1) * unit * moments$xy, yy = (rows - 1) * unit^2
  )
  start <- qr.coef(qr(sums$gram, tol = 1e-12), sums$xy)
  start[is.na(start) | start == 0] <- shim_lqa_zero
  coef <- matrix(start, length(start), nrow(grid))
  beta <- coef[terms$main, , drop = FALSE]
  gamma <- coef[terms$child, , drop = FALSE] / shim_lqa_parents(beta, terms)
  objective <- shim_lqa_rss(sums, coef) + grid$lambda_main * colSums(abs(beta)) +
    grid$lambda_pair * colSums(abs(gamma))
  converged <- logical(nrow(grid))
  open <- seq_len(nrow(grid))
  for (round in seq_len(shim_lqa_rounds)) {
    beta <- coef[terms$main, open, drop = FALSE]
    gamma <- shim_lqa_gamma(sums, terms, beta, grid$lambda_pair[open])
    beta <- shim_lqa_beta(sums, terms, beta, gamma, grid$lambda_main[open])
    coef[, open] <- reached <- rbind(beta, gamma * shim_lqa_parents(beta, terms))
    rss <- shim_lqa_rss(sums, reached)
    value <- rss + grid$lambda_main[open] * colSums(abs(beta)) +
      grid$lambda_pair[open] * colSums(abs(gamma))
    converged[open] <- shim_lqa_settled(objective[open], value)
    objective[open] <- value
    # On correlated columns the simultaneous step can run away; stop before it overflows.
    lost <- is.na(value) | rss > 1e20 * sums$yy
    coef[, open[lost]] <- NaN
    open <- open[!converged[open] & !lost]
    if (length(open) == 0) break
  }
  list(coef = coef / unit, converged = converged)
}

# The paper calls a coefficient zero if it is at most 1e-10 on the original scale. Two guards keep
# that from harming data in other units: a term that moves the fit is never cut, nor is a parent.
shim_lqa_cut <- function(coef, relative, terms, scale) {
  # The margin keeps rounding from deciding for a stored 1e-10 on a column whose SD is 1.
  cut <- abs(coef / scale) <= shim_lqa_zero * (1 + 1e-9) & abs(relative) < 1e-6
  cut[is.na(cut)] <- FALSE
  for (j in terms$main) cut[j, ] <- colSums(!cut[terms$families[[j]]$columns, , drop = FALSE]) == 0
  replace(coef, cut, 0)
}

shim_lqa_parents <- function(beta, terms) {
  beta[terms$first, , drop = FALSE] * rbind(beta, 1)[terms$partner, , drop = FALSE]
}

shim_lqa_rss <- function(sums, coef) {
  sums$yy + .colSums(coef * (sums$gram %*% coef - 2 * sums$xy), nrow(coef), ncol(coef))
}

shim_lqa_settled <- function(before, after) {
  is.finite(after) & abs(before - after) <= shim_lqa_tolerance * abs(before)
}

# The ridge systems are solved for theta = gamma * parents, so all share one Gram matrix.
shim_lqa_gamma <- function(sums, terms, beta, lambda) {
  parents <- shim_lqa_parents(beta, terms)
  count <- nrow(parents)
  if (count == 0) return(parents)
  gram <- sums$gram[terms$child, terms$child, drop = FALSE]
  norm <- gram[1]
  fitted <- sums$gram[, terms$main, drop = FALSE] %*% beta
  target <- sums$xy[terms$child] - fitted[terms$child, , drop = FALSE]
  rss <- sums$yy + colSums(beta * (fitted[terms$main, , drop = FALSE] - 2 * sums$xy[terms$main]))
  theta <- target / norm
  gamma <- theta / parents
  objective <- rss + colSums(theta * (gram %*% theta - 2 * target)) + lambda * colSums(abs(gamma))
  open <- seq_along(lambda)
  for (step in seq_len(1000)) {
    aim <- target[, open, drop = FALSE]
    size <- abs(gamma[, open, drop = FALSE])
    size[size < shim_lqa_zero] <- shim_lqa_zero
    ridge <- rep(lambda[open], each = count) / (size * parents[, open, drop = FALSE]^2)
    theta <- shim_lqa_ridge(gram, ridge, aim)
    gamma[, open] <- reached <- theta / parents[, open, drop = FALSE]
    # The ridge equations give gram %*% theta = aim - ridge * theta.
    value <- rss[open] - .colSums(theta * (aim + ridge * theta), count, length(open)) +
      lambda[open] * .colSums(abs(reached), count, length(open))
    moving <- is.finite(value) & !shim_lqa_settled(objective[open], value)
    objective[open] <- value
    open <- open[moving]
    if (length(open) == 0) break
  }
  gamma
}

# Solve (gram + diag(ridge[, k])) theta = target[, k] for each k. Most terms soon have a ridge so
# large that they cannot move the others; they stay out of the factorisation and follow from it.
shim_lqa_ridge <- function(gram, ridge, target) {
  norm <- gram[1]
  free <- ridge < 1e7 * norm
  # The floor keeps a system of aliased columns solvable.
  diagonal <- ridge + norm * (1 + 1e-13)
  theta <- array(0, dim(target))
  for (k in seq_len(ncol(target))) {
    kept <- which(free[, k])
    size <- length(kept)
    if (size == 0) next
    system <- gram[kept, kept, drop = FALSE]
    system[seq.int(1L, by = size + 1L, length.out = size)] <- diagonal[kept, k]
    theta[kept, k] <- solve.default(system, target[kept, k], tol = 0)
  }
  theta + (!free) * (target - gram %*% theta) / diagonal
}

shim_lqa_beta <- function(sums, terms, beta, gamma, lambda) {
  slope <- sums$xy - sums$gram %*% rbind(beta, gamma * shim_lqa_parents(beta, terms))
  previous <- rbind(beta, 1)
  points <- ncol(beta)
  norm <- pull <- beta
  for (j in terms$main) {
    family <- terms$families[[j]]
    own <- family$columns
    loading <- rbind(
      1, gamma[family$children, , drop = FALSE] * previous[family$others, , drop = FALSE]
    )
    norm[j, ] <- .colSums(loading * (sums$gram[own, own] %*% loading), length(own), points)
    pull[j, ] <- .colSums(loading * slope[own, ], length(own), points)
  }
  beta <- shim_soft_threshold(pull + norm * beta, rep(lambda / 2, each = nrow(beta))) / norm
  beta[beta == 0] <- shim_lqa_zero
  beta
}
