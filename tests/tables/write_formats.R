# One small table in each format, and copies of the files that R's packages ship.
d <- data.frame(
  y = c(1.5, NA, 1 / 1024, 4),
  section = c("1.1", "1.10", "NA", "gr\u00f6\u00dfe"),
  day = as.Date("2024-01-02") + 0:3,
  size = factor(c("large", "small", "small", NA), c("small", "large")),
  dose = c(2, 1, NA, 1)
)
attr(d$dose, "format.sas") <- "DOSE"
haven::write_xpt(d, "d.xpt")
suppressWarnings(haven::write_sas(d, "d.sas7bdat"))

d$age <- haven::labelled(c(20, 30, 99, 40), c(refused = 99))
refused <- haven::tagged_na("a")
d$dose <- haven::labelled(c(2, 1, refused, 1), c(low = 1, high = 2, refused = refused))
haven::write_dta(d, "d.dta")

d$dose <- haven::labelled_spss(c(2, 1, 9, 1), c(high = 2, low = 1, refused = 9), na_values = 9)
haven::write_sav(d, "d.sav")
haven::write_sav(d, "d.zsav", compress = "zsav")
saveRDS(d, "d.rds")
saveRDS(iris, "iris.rds", ascii = TRUE)
save(d, refused, file = "d.RData")
saveRDS(function() stop("never run"), "function.rds")

shipped <- c(
  system.file("examples", c("iris.sav", "iris.dta", "iris.sas7bdat"), package = "haven"),
  system.file("extdata", c("datasets.xls", "deaths.xls", "deaths.xlsx"), package = "readxl"),
  system.file("files", "electric.sav", package = "foreign")
)
stopifnot(file.copy(shipped, "."))
write.csv(foreign::read.spss("electric.sav", to.data.frame = TRUE), "electric.csv")
write.csv(readxl::read_excel("deaths.xlsx", range = "arts!A5:F15"), "deaths.csv")
