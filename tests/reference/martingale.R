# Martingale residuals of a given linear predictor.
library(survival)
rows <- read.csv(commandArgs(trailingOnly = TRUE)[1])
fit <- coxph(
  Surv(start, stop, event) ~ offset(eta) + strata(group),
  data = rows, weights = rows$w, ties = "breslow"
)
cat(format(residuals(fit, type = "martingale"), digits = 15))
