# coxph with Efron's ties on the veterans' data: a fit, its errors, a curve, and step's choice.
# Usage: efron.R CASES.csv RESULTS.csv
source("design.R")
library(survival)
args <- commandArgs(trailingOnly = TRUE)
data <- transform(veteran, time = ceiling(time / 60))
fit <- coxph(Surv(time, status) ~ karno + age, data, ties = "efron")
curve <- summary(survfit(fit, data[1, ]), times = 1:3)
scope <- ~ karno + age + diagtime + trt
chosen <- step(coxph(Surv(time, status) ~ 1, data, ties = "efron"), scope, trace = 0)
write.csv(row.names = FALSE, file = args[2], rbind(
  as_rows(0, "coef", coef(fit)), as_rows(0, "std_error", sqrt(diag(vcov(fit)))),
  as_rows(0, "survival", setNames(curve$surv, 1:3)), as_rows(0, "step", coef(chosen))
))
