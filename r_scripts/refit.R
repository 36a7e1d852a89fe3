# The unpenalised fit of a set of columns, by lm, glm or coxph.

# Return the coefficients (NA where aliased), their covariance, and the degrees of freedom of the
# t distribution that they follow: infinite where it is the normal one.
refit_terms <- function(x, y, family, weights, offset, strata) {
  if (is.null(offset)) offset <- numeric(nrow(x))
  formula <- if (ncol(x) == 0) y ~ offset(offset) else y ~ x + offset(offset)
  environment(formula) <- list2env(
    list(x = x, y = y, weights = weights, offset = offset, stratum = strata),
    parent = asNamespace("stats")
  )
  fit <- fit_unpenalised(family, formula)
  # As in summary.glm, only these two families have a known dispersion.
  known <- family$fitter == "coxph" || family$constructor %in% c("poisson", "binomial")
  list(
    coef = stats::coef(fit), covariance = stats::vcov(fit),
    df = if (known) Inf else fit$df.residual
  )
}
