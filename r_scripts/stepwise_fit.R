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
  search <- function(restarted) {
    fit <- stepwise_start(family, if (from_full) scope$upper else scope$lower, restarted)
    c(stepwise_walk(fit, scope, ...), restarted = restarted)
  }
  walk <- suppressWarnings(stepwise_retried(family$fitter, search))
  fit <- walk$fit
  chosen <- unlist(columns[attr(stats::terms(fit), "term.labels")])
  has_intercept <- family$fitter != "coxph"
  by_column <- function(values) {
    replace(numeric(ncol(x)), chosen, values[seq_along(chosen) + has_intercept])
  }
  estimates <- stepwise_estimates(fit)
  iterates <- family$fitter != "lm" && length(chosen) > 0
  drift <- if (iterates) stepwise_drift(fit, data)
  c(walk$visited[c("deviance", "residual_df", "criterion")], list(
    moves = walk$visited$sign * match(walk$visited$term, names(columns), 0),
    coef = by_column(estimates), intercept = if (has_intercept) estimates[1] else 0,
    drift = if (!is.null(drift)) by_column(drift),
    restarted = walk$restarted,
    converged = !isFALSE(fit$converged) && !(iterates && is.null(drift)),
    weights_rounded = identical(family$constructor, "binomial") && any(weights %% 1 != 0)
  ))
}

# Fit the first model, by a call that step can make again where the formula's data are.
stepwise_start <- function(family, formula, restarted) {
  data <- environment(formula)
  if (family$fitter == "glm") data$family <- family_object(family)
  if (restarted) data$family <- stepwise_restarted(data$family)
  if (family$fitter == "coxph") {
    data$y <- survival_times(data$y)
    data$strata <- survival::strata
  }
  call <- switch(family$fitter,
    lm = bquote(lm(.(formula), weights = w)),
    glm = bquote(glm(.(formula), family, weights = w)),
    coxph = bquote(survival::coxph(.(formula), weights = w, ties = .(family$ties), robust = FALSE))
  )
  fit <- eval(call, data)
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

# Where glm breaks down R has no answer, so the search is run again from steadier starts.
stepwise_retried <- function(fitter, search, restarted = FALSE) {
  if (fitter == "lm") return(search(FALSE))
  tryCatch(search(restarted), simpleError = function(cause) {
    if (fitter == "glm" && !restarted) return(stepwise_retried(fitter, search, TRUE))
    refuse(
      "R's ", fitter, " broke down on one of the models that step tried (",
      conditionMessage(cause), "). Extreme values, or too many terms for the rows, are the usual ",
      "cause. Take the log of skewed columns, allow fewer terms, or use the lasso."
    )
  })
}

stepwise_estimates <- function(fit) {
  estimates <- as.numeric(stats::coef(fit))
  replace(estimates, is.na(estimates), 0)
}

# Return how one more round changes the coefficients; NULL if it changes the likelihood too. R calls
# a fit converged once that is level, which it also is while a coefficient runs off to infinity.
stepwise_drift <- function(fit, data) {
  estimates <- stepwise_estimates(fit)
  settings <- if (inherits(fit, "glm")) {
    list(start = estimates, maxit = 1)
  } else {
    list(init = estimates, iter.max = 1)
  }
  call <- as.call(c(as.list(fit$call), settings))
  again <- tryCatch(suppressWarnings(eval(call, data)), error = function(cause) NULL)
  if (is.null(again) || !isTRUE(abs(stats::logLik(again) - stats::logLik(fit)) < 1e-3)) return(NULL)
  stepwise_estimates(again) - estimates
}
