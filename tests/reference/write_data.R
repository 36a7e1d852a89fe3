# Write the complete rows of a package's data set, and the levels of its factors, as CSV.
args <- commandArgs(TRUE)
frame <- stats::na.omit(as.data.frame(getExportedValue(args[1], args[2])))
levels <- lapply(Filter(is.factor, frame), levels)
exact <- lapply(frame, function(x) if (is.double(x)) sprintf("%.17g", x) else x)
write.csv(exact, file.path(args[3], "data.csv"), row.names = FALSE)
write.csv(
  data.frame(column = as.character(rep(names(levels), lengths(levels))),
             level = as.character(unlist(levels))),
  file.path(args[3], "levels.csv"), row.names = FALSE
)
