# Plain glmnet on the whole hierarchical design of a table whose first column is the response.
# Usage: Rscript screened_path.R DATA FILE
args <- commandArgs(trailingOnly = TRUE)
table <- as.matrix(utils::read.csv(args[1], check.names = FALSE))
z <- scale(table[, -1])
pairs <- utils::combn(ncol(z), 2)
x <- cbind(z, z[, pairs[1, ]] * z[, pairs[2, ]], z^2)
labels <- colnames(z)
colnames(x) <- c(labels, paste0(labels[pairs[1, ]], ":", labels[pairs[2, ]]), paste0(labels, "^2"))
tight <- list(thresh = 1e-20, maxit = 1e8)
if ("control" %in% names(formals(glmnet::glmnet))) tight <- list(control = tight)
fit <- do.call(glmnet::glmnet, c(alist(x, table[, 1], lambda.min.ratio = 0.05), tight))
beta <- fit$beta[sort(unique(fit$beta@i)) + 1, ]
utils::write.csv(cbind(lambda = fit$lambda, t(as.matrix(beta))), args[2], row.names = FALSE)
