# The paper's iteration for SHIM at one grid point, written row by row with no shortcut.
# Usage: shim_lqa.R DATA.csv LAMBDA T. Prints the coefficients on the original scale.
args <- commandArgs(trailingOnly = TRUE)
data <- as.matrix(utils::read.csv(args[1]))
lambda_beta <- as.numeric(args[2]) * as.numeric(args[3])
lambda_gamma <- as.numeric(args[2]) - lambda_beta

p <- ncol(data) - 1
y <- data[, p + 1] - mean(data[, p + 1])
parents <- c(utils::combn(p, 2, simplify = FALSE), as.list(seq_len(p)))
z <- scale(data[, seq_len(p)])
products <- scale(sapply(parents, function(jk) data[, jk[1]] * data[, jk[length(jk)]]))

heritage <- function(beta) sapply(parents, function(jk) prod(beta[jk]))
fitted <- function(beta, gamma) drop(z %*% beta + products %*% (gamma * heritage(beta)))
objective <- function(beta, gamma) {
  sum((y - fitted(beta, gamma))^2) + lambda_beta * sum(abs(beta)) + lambda_gamma * sum(abs(gamma))
}

gamma_step <- function(beta) {
  w <- sweep(products, 2, heritage(beta), "*")
  e <- drop(y - z %*% beta)
  value <- function(gamma) sum((e - w %*% gamma)^2) + lambda_gamma * sum(abs(gamma))
  gamma <- colSums(w * e) / colSums(w^2)
  repeat {
    before <- value(gamma)
    ridge <- diag(lambda_gamma / pmax(abs(gamma), 1e-10))
    gamma <- drop(solve(crossprod(w) + ridge, crossprod(w, e), tol = 0))
    if (abs(value(gamma) - before) <= 1e-4 * before) return(gamma)
  }
}

beta_step <- function(beta, gamma) {
  sapply(seq_len(p), function(j) {
    without <- fitted(replace(beta, j, 0), gamma)
    column <- fitted(replace(beta, j, 1), gamma) - without
    inner <- sum(column * (y - without))
    if (abs(inner) <= lambda_beta / 2) return(1e-10)
    (inner - sign(inner) * lambda_beta / 2) / sum(column^2)
  })
}

start <- stats::lm.fit(cbind(z, products), y)$coefficients
beta <- start[seq_len(p)]
gamma <- start[-seq_len(p)] / heritage(beta)
for (round in 1:200) {
  before <- objective(beta, gamma)
  gamma <- gamma_step(beta)
  beta <- beta_step(beta, gamma)
  if (abs(objective(beta, gamma) - before) <= 1e-4 * before) break
}
sds <- c(attr(z, "scaled:scale"), attr(products, "scaled:scale"))
cat(sprintf("%.17g", c(beta, gamma * heritage(beta)) / sds), sep = "\n")
