# A table of numbers that comes with R, as a list of columns.
example_table <- function(name) as.list(getExportedValue("datasets", name))
