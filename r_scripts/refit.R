# The unpenalised fit of a set of columns, by lm, glm or coxph.

# Return the coefficients (NA where aliased), their covariance, and the degrees of freedom of the
# t distribution that they follow: infinite where it is the normal one. With `clusters`, a label for
# each row, the sandwich covariance of those that are not aliased comes too.
refit_terms <- function(x, y, family, weights, offset, strata, clusters = NULL) {
  if (is.null(offset)) offset <- numeric(nrow(x))
  formula <- if (ncol(x) == 0) y ~ offset(offset) else y ~ x + offset(offset)
  environment(formula) <- list2env(
    list(x = x, y = y, weights = weights, offset = offset, stratum = strata),
    parent = asNamespace("stats")
  )
  fit <- fit_unpenalised(family, formula)
  is_cox <- family$fitter == "coxph"
  # As in summary.glm, only these two families have a known dispersion.
  known <- is_cox || family$constructor %in% c("poisson", "binomial")
  pearson <- if (!is_cox) stats::residuals(fit, "pearson")
  dispersion <- if (!is_cox) sum(pearson^2) / fit$df.residual
  sandwich <- if (is.null(clusters)) {
    NULL
  } else if (is_cox) {
    refit_cox_sandwich(fit, clusters)
  } else {
    refit_sandwich(fit, clusters, if (known) max(1, dispersion) else dispersion)
  }
  list(
    coef = stats::coef(fit), covariance = stats::vcov(fit), sandwich = sandwich,
    df = if (known) Inf else fit$df.residual, dispersion = dispersion
  )
}

# What coxph(robust = TRUE) gives.
refit_cox_sandwich <- function(fit, clusters) {
  shifts <- as.matrix(stats::residuals(fit, "dfbeta", weighted = TRUE))
  crossprod(rowsum(shifts[, !is.na(stats::coef(fit)), drop = FALSE], clusters))
}

# HC3: the summed squares of the shifts in the coefficients as each cluster is left out.
# What one cluster alone determines has no such shift, and gets the largest variance that rows of
# this dispersion can give it.
refit_sandwich <- function(fit, clusters, dispersion) {
  kept <- seq_len(fit$rank)
  q <- qr.Q(fit$qr)[, kept, drop = FALSE]
  residuals <- fit$residuals * sqrt(if (is.null(fit$weights)) 1 else fit$weights)
  meat <- if (anyDuplicated(clusters)) {
    Reduce(`+`, lapply(split(seq_along(clusters), clusters), function(rows) {
      parts <- svd(q[rows, , drop = FALSE])
      alone <- parts$d^2 > 1 - 1e-8
      shift <- parts$d * crossprod(parts$u, residuals[rows]) / (1 - parts$d^2)
      tcrossprod(parts$v %*% ifelse(alone, 0, shift)) +
        tcrossprod(parts$v[, alone, drop = FALSE]) * dispersion * length(rows)
    }))
  } else {
    leverage <- rowSums(q^2)
    crossprod(q * ifelse(leverage > 1 - 1e-8, sqrt(dispersion), residuals / (1 - leverage)))
  }
  bread <- backsolve(qr.R(fit$qr)[kept, kept, drop = FALSE], diag(fit$rank))
  bread %*% meat %*% t(bread)
}
