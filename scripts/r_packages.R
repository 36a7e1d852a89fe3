# `check NAME...` fails if an R package is missing; `install NAME...` installs the missing ones.
args <- commandArgs(TRUE)
missing <- Filter(function(name) system.file(package = name) == "", args[-1])
if (args[1] == "check") quit(status = as.integer(length(missing) > 0 || getRversion() < "4.2"))

if (identical(unname(getOption("repos")["CRAN"]), "@CRAN@")) chooseCRANmirror(FALSE, ind = 1)
install.packages(missing)
