# A family as Python describes it (RCall in hstd_r/families/base.py), in the forms that R takes.

family_object <- function(family) {
  require_package(family$package)
  do.call(getExportedValue(family$package, family$constructor), as.list(family$args))
}

glmnet_family <- function(family) {
  if (is.null(family$builtin)) family_object(family) else family$builtin
}

# `y` holds numbers, class codes from 0, or the columns time and event.
glmnet_response <- function(family, y) {
  switch(family$response,
    numbers = y,
    classes = factor(y),
    survival = `colnames<-`(y, c("time", "status"))
  )
}

# Fit `formula`, whose environment has y, weights and the rest, with no penalty.
fit_unpenalised <- function(family, formula) {
  switch(family$fitter,
    lm = stats::lm(formula, weights = weights),
    coxph = {
      require_package("survival")
      y <- environment(formula)$y
      environment(formula)$y <- survival::Surv(y[, 1], y[, 2])
      survival::coxph(formula, weights = weights, ties = "breslow")
    },
    glm = {
      # The AIC, which is not used, would warn of each count that is no whole number.
      object <- family_object(family)
      object$aic <- function(...) NA
      stats::glm(formula, object, weights = weights)
    }
  )
}
