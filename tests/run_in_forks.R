# Run plain R scripts, each in a fork of this R, since glmnet takes longer to load than most take
# to run. Each line of input names a job folder, whose file "job" holds the working directory, the
# script and its arguments. The script prints to "out", and a line of output tells how it ended.
local({
  compiler::enableJIT(0)
  loadNamespace("glmnet")
  run <- function(folder) {
    job <- readLines(file.path(folder, "job"), encoding = "UTF-8")
    setwd(job[1])
    assign("commandArgs", function(...) job[-(1:2)], envir = globalenv())
    utils::capture.output(
      invisible(source(job[2], print.eval = TRUE)),
      file = file.path(folder, "out")
    )
    "done"
  }
  input <- file("stdin", "r")
  while (length(folder <- readLines(input, 1))) {
    ending <- parallel::mccollect(parallel::mcparallel(run(folder), silent = TRUE))[[1]]
    writeLines(encodeString(toString(ending)))
    flush(stdout())
  }
})
