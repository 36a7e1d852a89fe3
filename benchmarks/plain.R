# The plain R sides. Each prepares its inputs, untimed, and returns the work to time.
# Usage: Rscript plain.R SIDE FOLDER SECONDS
# Without SECONDS, only prepare. With no arguments, print the versions of R and glmnet.

read_part <- function(folder, part) {
  file <- file.path(folder, part)
  columns <- as.integer(readLines(file.path(folder, "columns")))
  table <- matrix(readBin(file, "double", file.size(file) / 8), ncol = columns + 1)
  list(x = table[, -1], y = table[, 1])
}

# Filled in place, a column's pairs at a time, so that the design exists only once.
expand <- function(z) {
  p <- ncol(z)
  x <- matrix(0, nrow(z), p * (p + 3) / 2)
  x[, seq_len(p)] <- z
  filled <- p
  for (j in seq_len(p - 1)) {
    x[, filled + seq_len(p - j)] <- z[, j] * z[, (j + 1):p]
    filled <- filled + p - j
  }
  x[, filled + seq_len(p)] <- z^2
  x
}

back_transform <- function(coef, centre, spread) {
  p <- length(centre)
  main <- coef[1 + seq_len(p)] / spread
  second <- diag(utils::tail(coef, p))
  second[lower.tri(second)] <- coef[1 + p + seq_len(p * (p - 1) / 2)]
  second <- second / tcrossprod(spread)
  list(
    intercept = coef[1] - sum(main * centre) + drop(centre %*% second %*% centre),
    main = main - drop((second + t(second)) %*% centre),
    second = second
  )
}

start_glmnet <- function() {
  stats::predict(glmnet::glmnet(diag(5), 1:5), diag(5))
}

cross_validated <- function(folder) {
  start_glmnet()
  training <- read_part(folder, "training")
  x <- expand(scale(training$x))
  function() {
    set.seed(0)
    glmnet::cv.glmnet(x, training$y)$lambda.min
  }
}

whole_job <- function(folder) {
  start_glmnet()
  training <- read_part(folder, "training")
  family <- readLines(file.path(folder, "family"))
  function() {
    z <- scale(training$x)
    set.seed(0)
    fit <- glmnet::cv.glmnet(expand(z), training$y, family = family)
    coef <- stats::coef(fit, s = "lambda.min")[, 1]
    back_transform(coef, attr(z, "scaled:center"), attr(z, "scaled:scale"))
    fit$lambda.min
  }
}

# One path on the columns that the screened engine ended with, as deep as a wide design's goes.
working_set <- function(folder) {
  start_glmnet()
  y <- read_part(folder, "training")$y
  file <- file.path(folder, "working_set")
  x <- matrix(readBin(file, "double", file.size(file) / 8), length(y))
  family <- readLines(file.path(folder, "family"))
  if (family == "cox") y <- cbind(time = abs(y), status = y > 0)
  function() length(glmnet::glmnet(x, y, family, lambda.min.ratio = 0.01)$lambda)
}

validated <- function(folder) {
  start_glmnet()
  training <- read_part(folder, "training")
  held <- read_part(folder, "validation")
  function() {
    z <- scale(training$x)
    centre <- attr(z, "scaled:center")
    spread <- attr(z, "scaled:scale")
    fit <- glmnet::glmnet(expand(z), training$y)
    predicted <- stats::predict(fit, expand(scale(held$x, centre, spread)))
    best <- which.min(colMeans((held$y - predicted)^2))
    back_transform(c(fit$a0[best], fit$beta[, best]), centre, spread)
    fit$lambda[best]
  }
}

stepwise <- function(folder) {
  training <- read_part(folder, "training")
  frame <- data.frame(y = training$y, expand(scale(training$x)))
  scope <- stats::reformulate(names(frame)[-1])
  function() {
    fit <- stats::step(stats::lm(y ~ 1, frame), scope, direction = "both", trace = 0)
    length(stats::coef(fit)) - 1
  }
}

args <- commandArgs(trailingOnly = TRUE)
if (length(args) == 0) {
  cat(paste0("R ", getRversion(), ", glmnet ", utils::packageDescription("glmnet")$Version))
  quit()
}
work <- get(args[1])(args[2])
if (length(args) == 2) quit()
times <- numeric()
while (length(times) == 0 || sum(times) < as.numeric(args[3])) {
  start <- Sys.time()
  answer <- work()
  times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
}
cat(sprintf('{"seconds": [%s], "answer": %.17g}\n', toString(times), answer))
