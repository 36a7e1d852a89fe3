# Fit earth of degree 2 with at most so many terms, and print the test rows' predictions.
# Arguments: the training file, whose first column is y; the test file; the size; "class" or not.
args <- commandArgs(trailingOnly = TRUE)
train <- as.matrix(read.csv(args[1], header = FALSE))
test <- as.matrix(read.csv(args[2], header = FALSE))
colnames(test) <- colnames(train)[-1]
glm <- if (args[4] == "class") list(family = binomial)
fit <- suppressWarnings(earth::earth(
  train[, -1], train[, 1],
  degree = 2, nprune = as.integer(args[3]) + 1, glm = glm
))
cat(length(fit$selected.terms) - 1, format(predict(fit, test, type = "response"), digits = 15))
