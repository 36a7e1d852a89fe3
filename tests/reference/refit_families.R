# Each family's unpenalised fit of a + b + a:b, with its usual, robust and clustered errors.
# Reads data.csv, and writes <family>.csv.
library(survival)
data <- read.csv("data.csv")
right <- ~ a + b + I(a * b) + offset(exposure)
fit_glm <- function(response, family) {
  glm(update(right, paste(response, "~ .")), family, data, weights = w)
}
fit_cox <- function(formula, ...) {
  do.call(coxph, list(update(right, formula), data, data$w, ties = "breslow", ...))
}
errors <- function(covariance) sqrt(diag(covariance))

# The shift in a weighted least-squares fit as each cluster is left out.
jackknife <- function(fit) {
  x <- model.matrix(fit)
  z <- x %*% coef(fit) + fit$residuals
  shifts <- sapply(unique(data$group), function(group) {
    kept <- data$group != group
    coef(lm.wfit(x[kept, ], z[kept], fit$weights[kept])) - coef(fit)
  })
  tcrossprod(shifts)
}

fits <- list(
  gaussian = lm(update(right, gaussian ~ .), data, weights = w),
  poisson = fit_glm("poisson", poisson()),
  binomial = fit_glm("binomial", binomial()),
  classes = fit_glm("classes", binomial()),
  gamma = fit_glm("gamma", Gamma("log")),
  tweedie = fit_glm("tweedie", statmod::tweedie(1.5, 0)),
  negative_binomial = fit_glm("negative_binomial", MASS::negative.binomial(2))
)
for (name in names(fits)) {
  fit <- fits[[name]]
  table <- cbind(
    coef = coef(fit), model = errors(vcov(fit)), robust = errors(sandwich::vcovHC(fit, "HC3")),
    clustered = errors(jackknife(fit)), p_value = coef(summary(fit))[, 4]
  )
  write.csv(table, paste0(name, ".csv"), row.names = FALSE)
}

formulas <- list(
  cox = Surv(stop, event) ~ ., strata = Surv(stop, event) ~ . + strata(stratum),
  intervals = Surv(start, stop, event) ~ .
)
for (name in names(formulas)) {
  fit <- fit_cox(formulas[[name]])
  table <- cbind(
    coef = coef(fit), model = errors(vcov(fit)),
    robust = errors(vcov(fit_cox(formulas[[name]], cluster = seq_len(nrow(data))))),
    clustered = errors(vcov(fit_cox(formulas[[name]], cluster = data$group))),
    p_value = coef(summary(fit))[, 5]
  )
  write.csv(table, paste0(name, ".csv"), row.names = FALSE)
}

plain <- lm(gaussian ~ a + b + I(a * b), data)
clustered <- errors(sandwich::vcovCL(plain, data$group, type = "HC3"))
write.csv(cbind(clustered), "unweighted.csv", row.names = FALSE)
