# The R end of the bridge: every call from Python goes through bridge_call().

# Run a function of these scripts, and report its value, warnings or failure as plain data.
bridge_call <- function(name, args) {
  restore <- bridge_isolate()
  on.exit(restore())
  warned <- character()
  failure <- function(status) {
    function(condition) {
      list(status = status, message = conditionMessage(condition), package = condition$package)
    }
  }
  tryCatch(
    withCallingHandlers(
      {
        value <- bridge_pack(do.call(name, args, envir = environment(bridge_call)))
        list(status = "ok", value = value, warnings = unique(warned))
      },
      warning = function(condition) {
        warned <<- c(warned, conditionMessage(condition))
        invokeRestart("muffleWarning")
      },
      message = function(condition) invokeRestart("muffleMessage")
    ),
    interrupt = function(condition) list(status = "interrupt"),
    hstd_unconverged = failure("unconverged"),
    hstd_refusal = failure("refusal"),
    hstd_missing_package = failure("package"),
    error = failure("error")
  )
}

# Set the options that results depend on; return a function that puts the session back as it was.
bridge_isolate <- function() {
  seed <- get0(".Random.seed", envir = globalenv(), inherits = FALSE)
  kinds <- RNGkind()
  before <- as.list(.Options)
  replaced <- options(OutDec = ".", warn = 0, na.action = "na.fail", matprod = "default")
  # Compiling a script takes longer than a small fit, and each forked worker would do it anew.
  jit <- compiler::enableJIT(0)
  function() {
    compiler::enableJIT(jit)
    options(replaced)
    # A package that was loaded on the way may have set options of its own.
    after <- as.list(.Options)
    changed <- if (!identical(after, before)) names(after)
    for (name in changed) {
      if (!identical(after[[name]], before[[name]])) {
        options(structure(list(before[[name]]), names = name))
      }
    }
    if (!identical(RNGkind(), kinds)) suppressWarnings(RNGkind(kinds[1], kinds[2], kinds[3]))
    if (!is.null(seed)) {
      assign(".Random.seed", seed, envir = globalenv())
    } else if (exists(".Random.seed", envir = globalenv(), inherits = FALSE)) {
      rm(".Random.seed", envir = globalenv())
    }
  }
}

# Reduce a result to named lists of bare vectors; an array keeps its dimensions as "shape".
bridge_pack <- function(value) {
  if (is.null(value) || is.character(value)) return(value)
  if (is.list(value)) return(lapply(value, bridge_pack))
  shape <- dim(value)
  value <- if (anyNA(value)) as.double(value) else as.vector(value)
  if (length(shape) > 1) attr(value, "shape") <- shape
  value
}

software_versions <- function() {
  glmnet <- tryCatch(
    utils::packageDescription("glmnet", fields = "Version"),
    warning = function(condition) ""
  )
  list(r = as.character(getRversion()), glmnet = glmnet)
}
