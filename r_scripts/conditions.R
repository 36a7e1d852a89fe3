# Errors that the user can fix. Python raises them as ValueError and RSetupError.
# In a refusal, {name} is a parameter, which the command spells as its flag.

refuse <- function(..., class = NULL) {
  stop(errorCondition(paste0(...), class = c(class, "hstd_refusal")))
}

require_package <- function(name) {
  if (isNamespaceLoaded(name)) return(invisible())
  tryCatch(loadNamespace(name), error = function(cause) {
    stop(errorCondition(conditionMessage(cause), class = "hstd_missing_package", package = name))
  })
  invisible()
}
