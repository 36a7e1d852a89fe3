# R's own random numbers, from its default generators whatever the session has chosen.

seed_defaults <- function(seed) {
  set.seed(seed, kind = "Mersenne-Twister", normal.kind = "Inversion", sample.kind = "Rejection")
}

# The folds that set.seed(seed); cv.glmnet(...) draws.
draw_folds <- function(rows, folds, seed) {
  seed_defaults(seed)
  sample(rep(seq_len(folds), length.out = rows))
}

# For each set of rows in turn: the predictors column by column, then the noise.
draw_sets <- function(seed, sizes, columns, lognormal, sigma) {
  seed_defaults(seed)
  predictors <- if (lognormal) stats::rlnorm else stats::rnorm
  lapply(sizes, function(rows) {
    list(x = matrix(predictors(rows * columns), rows), noise = stats::rnorm(rows, 0, sigma))
  })
}
