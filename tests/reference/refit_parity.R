# lm, glm or coxph on the user's own columns. Arguments: data.csv, family, terms, results.csv.
args <- commandArgs(TRUE)
data <- read.csv(args[1])
terms <- strsplit(args[3], ",")[[1]]
right <- c(sprintf("I(%s)", sub(":", "*", terms)), "offset(exposure)")
if (args[2] == "gaussian") {
  fit <- lm(reformulate(right, "y"), data, weights = w)
  interval <- confint(fit, level = 0.9)
} else {
  fit <- if (args[2] == "cox") {
    survival::coxph(reformulate(right, "survival::Surv(y, event)"), data, w, ties = "breslow")
  } else {
    glm(reformulate(right, "y"), args[2], data, weights = w)
  }
  interval <- confint.default(fit, level = 0.9)
}
table <- coef(summary(fit))
if (args[2] == "cox") table <- table[, -2]
write.csv(cbind(table, interval), args[4], row.names = FALSE)
