# The measures of a given predictor on new rows, by the survival package, with standard errors.
# Usage: survival_measures.R ROWS.csv CASES.csv RESULTS.csv
source("design.R")
library(survival)
args <- commandArgs(trailingOnly = TRUE)
data <- read.csv(args[1])
case <- read.csv(args[2])
data$y <- with(data, if (any(start > 0)) Surv(start, stop, event) else Surv(stop, event))
ranked <- concordance(y ~ I(x + o) + strata(s), data, weights = w, reverse = TRUE, influence = 1)
fit <- coxph(y ~ x + offset(o) + strata(s), data,
  weights = w, ties = case$ties, robust = TRUE, id = seq_len(nrow(data))
)
estimate <- c(concordance = unname(coef(ranked)), calibration_slope = unname(coef(fit)))
error <- sqrt(c(concordance = ranked$var, calibration_slope = vcov(fit)))

at_time <- function(w) {
  sums <- sapply(split(cbind(data, k = w), data$s), function(d) {
    actual <- 1 - summary(survfit(Surv(stop, event) ~ 1, d, weights = k), times = case$time)$surv
    # Events go before censorings at the same time. The times are whole numbers.
    lost <- survfit(Surv(stop - event / 2, 1 - event) ~ 1, d, weights = k)
    followed <- stepfun(lost$time, c(1, lost$surv))(pmin(d$stop, case$time) - 0.75)
    known <- d$event == 1 | d$stop >= case$time
    loss <- known * ((d$event == 1 & d$stop <= case$time) - d$risk)^2 / followed
    c(actual * sum(d$k), sum(d$k * loss))
  })
  totals <- rowSums(sums)
  c(actual_over_expected = totals[1] / sum(w * data$risk), brier = totals[2] / sum(w))
}

if (all(data$start == 0)) {
  timed <- at_time(data$w)
  nudged <- sapply(seq_len(nrow(data)), function(i) {
    (at_time(replace(data$w, i, data$w[i] * (1 + 1e-6))) - timed) / 1e-6
  })
  curve <- summary(survfit(y ~ 1, data, weights = w, robust = TRUE), times = case$time)
  estimate <- c(estimate, timed, pooled = 1 - curve$surv)
  error <- c(error, sqrt(rowSums(nudged^2)), pooled = curve$std.err)
}
results <- rbind(as_rows(0, "estimate", estimate), as_rows(0, "error", error))
write.csv(results, args[3], row.names = FALSE)
