# A user's session with its own seed, options and objects. The value describes its state.
RNGkind("Wichmann-Hill")
set.seed(99)
options(OutDec = ",", warn = 2, contrasts = c("contr.sum", "contr.poly"))
glmnet::glmnet.control(fdev = 0.05, devmax = 0.5)
invisible(compiler::enableJIT(2))
sample <- lm <- w <- function(...) stop("masked")
function() {
  settings <- deparse(c(options(), glmnet::glmnet.control(), compiler::enableJIT(-1)))
  c(RNGkind(), .Random.seed, ls(globalenv(), all.names = TRUE), search(), settings)
}
