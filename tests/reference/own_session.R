# A user's session with its own seed, options and objects. The value describes its state.
RNGkind("Wichmann-Hill")
set.seed(99)
options(OutDec = ",", warn = 2, contrasts = c("contr.sum", "contr.poly"))
sample <- lm <- w <- function(...) stop("masked")
function() {
  c(RNGkind(), .Random.seed, ls(globalenv(), all.names = TRUE), search(), deparse(options()))
}
