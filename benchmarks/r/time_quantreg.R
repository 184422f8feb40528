# Rscript time_quantreg.R DATA ROWS COLUMNS QUANTILE: seconds and mean check loss of "fn", then of "pfn".
suppressPackageStartupMessages(library(quantreg))
arguments <- commandArgs(trailingOnly = TRUE)
sizes <- as.numeric(arguments[-1])
data <- matrix(readBin(arguments[1], "double", sizes[1] * (sizes[2] + 1)), sizes[1])
y <- data[, 1]
design <- data[, -1]
set.seed(1)
figures <- sapply(c("fn", "pfn"), function(method) {
  fit <- function() suppressWarnings(rq.fit(design, y, sizes[3], method = method))
  residuals <- y - design %*% fit()$coefficients
  c(median(replicate(7, system.time(fit())[["elapsed"]])), mean(residuals * (sizes[3] - (residuals < 0))))
})
cat(format(c(figures), digits = 15), "\n")
