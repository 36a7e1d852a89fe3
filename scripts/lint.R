# Lint every R file of the project, and fail on any finding.
files <- list.files(
  c("r_scripts", "hstd_r", "tests", "benchmarks", "scripts"), "[.]R$",
  recursive = TRUE, full.names = TRUE
)
# Layout rules that later versions of lintr added are left out, so that every version agrees.
linters <- lintr::linters_with_defaults(line_length_linter = lintr::line_length_linter(100))
linters[c("indentation_linter", "return_linter", "pipe_consistency_linter")] <- NULL
# The scripts share one environment, which a file-by-file check of names cannot see.
linters$object_usage_linter <- NULL

findings <- unlist(lapply(files, lintr::lint, linters = linters), recursive = FALSE)
for (finding in findings) print(finding)
cat("lintr:", length(findings), "findings in", length(files), "files\n")
quit(status = as.integer(length(findings) > 0))
