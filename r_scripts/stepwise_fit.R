# Stepwise selection on a ready design, each block of columns a free term.

# `blocks` numbers each column's block, and the first `forced` stay in. `...` goes to stepwise_walk.
fit_stepwise <- function(x, blocks, y, family, weights, offset, strata, forced, from_full, ...) {
  columns <- split(seq_along(blocks), as.integer(blocks))
  names(columns) <- paste0("V", seq_along(columns))
  data <- list2env(lapply(columns, function(j) x[, j]), parent = asNamespace("stats"))
  list2env(list(y = y, w = weights, o = offset, stratum = strata), data)
  always <- c("1", if (!is.null(offset)) "offset(o)", if (!is.null(strata)) "strata(stratum)")
  formula_of <- function(count) {
    stats::reformulate(c(always, names(columns)[seq_len(count)]), "y", env = data)
  }
  scope <- list(lower = formula_of(forced), upper = formula_of(length(columns)))

  # R warns anew of each model that it tries. What matters of the last one is returned.
  walk <- suppressWarnings({
    fit <- stepwise_start(family, if (from_full) scope$upper else scope$lower)
    stepwise_guarded(family, stepwise_walk(fit, scope, ...))
  })
  fit <- walk$fit
  chosen <- unlist(columns[attr(stats::terms(fit), "term.labels")])
  has_intercept <- family$fitter != "coxph"
  by_column <- function(values) {
    replace(numeric(ncol(x)), chosen, values[seq_along(chosen) + has_intercept])
  }
  estimates <- stepwise_estimates(fit)
  iterates <- family$fitter != "lm" && length(chosen) > 0
  c(walk$visited[c("deviance", "residual_df", "criterion")], list(
    moves = walk$visited$sign * match(walk$visited$term, names(columns), 0),
    coef = by_column(estimates), intercept = if (has_intercept) estimates[1] else 0,
    drift = if (iterates) {
      abs(by_column(stepwise_next(fit, data) - estimates)) * apply(x, 2, function(v) diff(range(v)))
    },
    converged = !isFALSE(fit$converged),
    weights_rounded = identical(family$constructor, "binomial") && any(weights %% 1 != 0)
  ))
}

# Fit the first model, by a call that step can make again where the formula's data are.
stepwise_start <- function(family, formula) {
  data <- environment(formula)
  if (family$fitter == "glm") data$family <- family_object(family)
  if (family$fitter == "coxph") {
    data$y <- survival_times(data$y)
    data$strata <- survival::strata
  }
  call <- switch(family$fitter,
    lm = bquote(lm(.(formula), weights = w)),
    glm = bquote(glm(.(formula), family, weights = w)),
    coxph = bquote(survival::coxph(.(formula), weights = w, ties = "breslow", robust = FALSE))
  )
  fit <- stepwise_guarded(family, eval(call, data))
  aic <- stats::extractAIC(fit)[2]
  if (is.na(aic)) refuse("R has no AIC for this family, so step cannot search it. Use the lasso.")
  if (aic == Inf) {
    refuse(
      "R finds no AIC for this y, as for counts that are not whole numbers. Give counts, with the ",
      "log of any exposure as the offset, or use the lasso."
    )
  }
  fit
}

stepwise_guarded <- function(family, fitting) {
  if (family$fitter == "lm") return(fitting)
  tryCatch(fitting, simpleError = function(cause) {
    refuse(
      "R's ", family$fitter, " broke down on one of the models that step tried (",
      conditionMessage(cause), "). Extreme values are the usual cause: take the log of skewed ",
      "columns, leave out their squares, or use the lasso."
    )
  })
}

stepwise_estimates <- function(fit) {
  estimates <- as.numeric(stats::coef(fit))
  replace(estimates, is.na(estimates), 0)
}

# Return the coefficients after one more round. R calls a fit converged once its deviance is level,
# which it also is where a coefficient is on its way to infinity.
stepwise_next <- function(fit, data) {
  estimates <- stepwise_estimates(fit)
  settings <- if (inherits(fit, "glm")) {
    list(start = estimates, maxit = 1)
  } else {
    list(init = estimates, iter.max = 1)
  }
  again <- as.call(c(as.list(fit$call), settings))
  tryCatch(stepwise_estimates(suppressWarnings(eval(again, data))), error = function(cause) Inf)
}
