# Write age and the probes of greatest variance in R's ALL data, for the patients with an age.
# Usage: Rscript expression_data.R PROBES FILE
args <- commandArgs(trailingOnly = TRUE)
shipped <- new.env()
utils::data("ALL", package = "ALL", envir = shipped)
# Plain attributes, to spare the seconds that loading Biobase takes.
slots <- attributes(shipped$ALL)
age <- attributes(slots$phenoData)$data$age
probes <- t(slots$assayData$exprs)[!is.na(age), ]
spread <- colSums(scale(probes, scale = FALSE)^2)
chosen <- sort(order(-spread)[seq_len(min(as.integer(args[1]), ncol(probes)))])
table <- cbind(age = age[!is.na(age)], probes[, chosen])
utils::write.csv(table, args[2], row.names = FALSE)
