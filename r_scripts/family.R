# A family as Python describes it (RCall in hstd_r/families/base.py), in the forms that R takes.

family_object <- function(family) {
  require_package(family$package)
  do.call(getExportedValue(family$package, family$constructor), as.list(family$args))
}

glmnet_family <- function(family) {
  if (is.null(family$builtin)) family_object(family) else family$builtin
}

# `y` holds numbers, shares, class codes from 0, several responses, or times and then the event.
glmnet_response <- function(family, y, strata = NULL) {
  switch(family$response,
    shares = cbind(1 - y, y),
    classes = factor(y),
    survival = {
      if (ncol(y) == 2 && is.null(strata)) return(`colnames<-`(y, c("time", "status")))
      # glmnet 4 refuses a stratum with under three rows at risk, unless rows have a start.
      if (ncol(y) == 2 && has_thin_stratum(y, strata)) y <- cbind(0, y)
      y <- survival_times(y)
      if (is.null(strata)) y else glmnet::stratifySurv(y, strata + 1)
    },
    y
  )
}

has_thin_stratum <- function(y, strata) {
  first_event <- stats::ave(ifelse(y[, 2] > 0, y[, 1], Inf), strata, FUN = min)
  min(rowsum(1 * (y[, 1] >= first_event), strata)) < 3
}

survival_times <- function(y) {
  require_package("survival")
  do.call(survival::Surv, lapply(seq_len(ncol(y)), function(j) y[, j]))
}

# Fit `formula`, whose environment has y, weights and any stratum, with no penalty.
fit_unpenalised <- function(family, formula) {
  switch(family$fitter,
    lm = stats::lm(formula, weights = weights),
    coxph = {
      data <- environment(formula)
      data$y <- survival_times(data$y)
      data$strata <- survival::strata
      if (!is.null(data$stratum)) formula <- stats::update(formula, . ~ . + strata(stratum))
      survival::coxph(formula, weights = weights, ties = family$ties)
    },
    glm = {
      # The AIC, which is not used, would warn of each count that is no whole number.
      object <- family_object(family)
      object$aic <- function(...) NA
      stats::glm(formula, object, weights = weights)
    }
  )
}
