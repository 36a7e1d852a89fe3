# The unpenalised fit of a set of columns, by lm, glm or coxph.

# Return the coefficients (NA where aliased), their covariance, and the degrees of freedom of the
# t distribution that they follow: infinite where it is the normal one.
refit_terms <- function(x, y, family, weights, offset) {
  if (is.null(offset)) offset <- numeric(nrow(x))
  formula <- if (ncol(x) == 0) y ~ offset(offset) else y ~ x + offset(offset)
  environment(formula) <- list2env(
    list(x = x, y = y, weights = weights, offset = offset), parent = asNamespace("stats")
  )
  if (family == "gaussian") {
    fit <- stats::lm(formula, weights = weights)
  } else if (family == "cox") {
    require_package("survival")
    environment(formula)$y <- survival::Surv(y[, 1], y[, 2])
    fit <- survival::coxph(formula, weights = weights, ties = "breslow")
  } else {
    # The AIC, which is not used, would warn of each count that is no whole number.
    family <- getExportedValue("stats", family)()
    family$aic <- function(...) NA
    fit <- stats::glm(formula, family, weights = weights)
  }
  list(
    coef = stats::coef(fit), covariance = stats::vcov(fit),
    df = if (identical(family, "gaussian")) fit$df.residual else Inf
  )
}
