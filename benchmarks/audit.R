# The paper's simulation as a plain loop over glmnet and step, without SHIM.
# Arguments: a CSV file of settings, and the number of replicates. Prints the seconds that it took.
args <- commandArgs(TRUE)
settings <- read.csv(args[1])
invisible(loadNamespace("glmnet"))
pairs <- combn(10, 2)
expand <- function(x) cbind(x, x[, pairs[1, ]] * x[, pairs[2, ]], x^2)

draw_rows <- function(rows, setting) {
  x <- matrix((if (setting$lognormal) rlnorm else rnorm)(10 * rows), rows)
  truth <- c(
    setting$main * (1:10 > setting$zero_mains & 1:10 <= setting$active + setting$extra_mains),
    setting$interaction * (pairs[2, ] <= setting$active),
    setting$square * (1:10 <= setting$active)
  )
  list(x = x, y = drop(expand(x) %*% truth) + rnorm(rows, 0, setting$sigma))
}

scaled_by <- function(x, training, robust) {
  if (robust) return(scale(x, apply(training, 2, median), apply(training, 2, IQR)))
  scale(x, colMeans(training), apply(training, 2, sd))
}

test_errors <- function(designs, sets) {
  path <- glmnet::glmnet(designs[[1]], sets[[1]]$y)
  best <- path$lambda[which.min(colMeans((sets[[2]]$y - predict(path, designs[[2]]))^2))]
  frame <- data.frame(y = sets[[1]]$y, designs[[1]])
  chosen <- step(lm(y ~ 1, frame), reformulate(names(frame)[-1]), trace = 0)
  predicted <- cbind(predict(path, designs[[3]], best), predict(chosen, data.frame(designs[[3]])))
  colMeans((sets[[3]]$y - predicted)^2)
}

started <- proc.time()[["elapsed"]]
for (setting in split(settings, seq_len(nrow(settings)))) {
  robust <- setting$scaling == "median_iqr"
  for (replicate in seq_len(as.integer(args[2]))) {
    set.seed(12345 + 100 * replicate)
    sets <- lapply(c(200, 200, 10000), draw_rows, setting)
    first <- sets[[1]]$x
    test_errors(lapply(sets, function(set) expand(scaled_by(set$x, first, robust))), sets)
    test_errors(lapply(sets, function(set) scaled_by(expand(set$x), expand(first), robust)), sets)
  }
}
cat(proc.time()[["elapsed"]] - started, "\n")
