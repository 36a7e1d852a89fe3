# Errors that the user can mend. Python raises them as ValueError and RSetupError.

refuse <- function(...) {
  stop(errorCondition(paste0(...), class = "hstd_refusal"))
}

require_package <- function(name) {
  if (isNamespaceLoaded(name)) return(invisible())
  tryCatch(loadNamespace(name), error = function(cause) {
    stop(errorCondition(conditionMessage(cause), class = "hstd_missing_package", package = name))
  })
  invisible()
}
