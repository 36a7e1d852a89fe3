# coxph on (start, stop] rows, with and without strata.
# Usage: Rscript late_entry.R DATA
library(survival)
data <- utils::read.csv(commandArgs(trailingOnly = TRUE)[1])
plain <- Surv(start, stop, event) ~ a + b + c
for (formula in c(plain, stats::update(plain, . ~ . + strata(stratum)))) {
  cat(format(stats::coef(coxph(formula, data, ties = "breslow")), digits = 15), "\n")
}
