# The plain R side of families.py. Arguments: the case, and the folder with x.csv and y.csv.
suppressMessages({
  library(glmnet)
  library(survival)
})
args <- commandArgs(TRUE)
x <- as.matrix(read.csv(file.path(args[2], "x.csv")))
data <- read.csv(file.path(args[2], "y.csv"))
given <- with(data, switch(args[1],
  gamma = list(y = amount, family = Gamma("log")),
  tweedie = list(y = count, family = statmod::tweedie(1.5, 0)),
  negative_binomial = list(y = count, family = MASS::negative.binomial(2)),
  binomial = list(y = cbind(1 - share, share), family = "binomial"),
  mgaussian = list(y = cbind(amount, count), family = "mgaussian"),
  cox_strata = list(y = stratifySurv(Surv(amount, event), stratum), family = "cox"),
  cox_start = list(y = Surv(start, amount, event), family = "cox"),
  relaxed = list(y = amount, relax = TRUE)
))
seconds <- numeric(3)
for (k in seq_along(seconds)) {
  set.seed(0)
  seconds[k] <- system.time(fit <- do.call("cv.glmnet", c(alist(x = x), given, nfolds = 5)))[[3]]
}
cat(min(seconds), sprintf("%.15g", (if (is.null(fit$relaxed)) fit else fit$relaxed)$lambda.min))
