# SHIM, the strong heredity interaction model, tuned on a validation set or over given folds.
# It needs the other shim_*.R files and nothing else outside base R.

# x           The standardized design: the main effects, then any pairs and squares.
# first,      For each second-order column, the positions of its parents among the main effects.
# second      A square has the same in both.
# validation  list(x, y, weights), with x standardized as the training rows were.
# folds       Each row's fold, from 1. A grid of one point needs neither this nor `validation`.
# scale       The SD by which each column was divided; "lqa" finds its zeros on the original scale.
# scores      In place of `folds`, a list of what shim_score() gave for each split.
#
# Returns `coef` and `intercept` for the columns of x, whether that fit `converged`, the tuning
# table `path`, and the row of it that was `chosen`.
shim_fit <- function(x, y, first, second, solver = "exact", weights = NULL, validation = NULL,
                     folds = NULL, lambdas = NULL, ratios = NULL, scale = 1, scores = NULL) {
  model <- shim_problem(x, y, first, second, solver, weights, lambdas, ratios, scale)
  grid <- model$grid
  if (is.null(validation) && nrow(grid) > 1) {
    if (is.null(scores)) {
      if (is.null(folds)) stop("Give validation or folds, or a grid of one point.")
      scores <- lapply(sort(unique(folds)), function(k) model$score(folds != k, folds == k))
    }
    path <- shim_cross_validate(scores)
    chosen <- shim_choose(path, model$exact, model$rows)
    # "exact" reaches a point by warm starts from the smaller lambdas of its ratio.
    approach <- which(grid$ratio == grid$ratio[chosen] & grid$lambda <= grid$lambda[chosen])
    fit <- model$fit_on(TRUE, if (model$exact) approach else chosen)
    column <- 1
  } else {
    fit <- model$fit_on(TRUE)
    loss <- if (is.null(validation)) NaN else do.call(shim_loss, c(list(fit), validation))
    path <- list(
      n_selected = colSums(fit$coef != 0), loss = loss, loss_se = loss * NaN,
      converged = fit$converged
    )
    column <- chosen <- shim_choose(path, model$exact, model$rows)
  }
  list(
    coef = fit$coef[, column], intercept = fit$intercept[column], converged = fit$converged[column],
    path = c(as.list(grid), path), chosen = chosen
  )
}

# Fit the grid on the `training` rows and judge it on the `test` rows. The rest is as in shim_fit().
shim_score <- function(training, test, ...) shim_problem(...)$score(training, test)

shim_problem <- function(x, y, first, second, solver, weights, lambdas, ratios, scale) {
  # The solvers' loops repay R's compiler, which the bridge turns off.
  compiler::enableJIT(3)
  if (is.null(weights)) weights <- rep(1, length(y))
  terms <- shim_terms(ncol(x), first, second)
  exact <- match.arg(solver, c("exact", "lqa")) == "exact"
  grid <- if (exact) {
    shim_exact_grid(lambdas, ratios, sum(weights > 0), ncol(x))
  } else {
    shim_lqa_grid(lambdas, ratios)
  }
  fit_on <- function(rows, points = seq_len(nrow(grid))) {
    moments <- shim_moments(x[rows, , drop = FALSE], y[rows], weights[rows])
    path <- (if (exact) shim_exact_path else shim_lqa_path)(moments, terms, grid[points, ])
    coef <- path$coef * (moments$y_scale / moments$scale)
    if (!exact) coef <- shim_lqa_cut(coef, path$coef, terms, scale)
    list(
      coef = coef, intercept = moments$y_centre - drop(moments$centre %*% coef),
      converged = path$converged
    )
  }
  score <- function(training, test) {
    if (all(weights[test] == 0)) return(NULL)
    fit <- fit_on(training)
    list(
      loss = shim_loss(fit, x[test, , drop = FALSE], y[test], weights[test]),
      size = colSums(fit$coef != 0), weight = sum(weights[test]), converged = fit$converged
    )
  }
  list(grid = grid, exact = exact, rows = sum(weights > 0), fit_on = fit_on, score = score)
}

# The mean squared error at each grid point; Inf where the solver ran away.
shim_loss <- function(fit, x, y, weights = NULL) {
  if (is.null(weights)) weights <- rep(1, length(y))
  loss <- vapply(seq_along(fit$intercept), function(k) {
    active <- which(fit$coef[, k] != 0)
    sum(weights * (y - fit$intercept[k] - x[, active, drop = FALSE] %*% fit$coef[active, k])^2)
  }, 0)
  replace(loss / sum(weights), is.na(loss), Inf)
}

# One split has no standard error.
shim_cross_validate <- function(scores) {
  by_split <- function(name) do.call(cbind, lapply(unname(scores), `[[`, name))
  losses <- by_split("loss")
  shares <- drop(by_split("weight") / sum(by_split("weight")))
  loss <- drop(losses %*% shares)
  spread <- if (length(shares) > 1) drop((losses - loss)^2 %*% shares) else loss * NaN
  list(
    n_selected = round(rowMeans(by_split("size"))), loss = loss,
    loss_se = sqrt(spread / (length(shares) - 1)), converged = rowSums(!by_split("converged")) == 0
  )
}

# Among many grid points some large model wins by luck, so "exact" charges a little for each term:
# an eighth of what AIC would.
shim_choose <- function(path, exact, rows) {
  charge <- if (exact) 1 + 0.25 * path$n_selected / rows else 1
  c(which.min(path$loss * charge), 1)[1]
}
