# Rscript survey.R TABLE QUANTILE REPLICATES: weighted rq's coefficients, then their standard errors from survey.
suppressPackageStartupMessages({
  library(quantreg)
  library(survey)
})
arguments <- commandArgs(trailingOnly = TRUE)
table <- read.csv(arguments[1])
design <- as.matrix(table[grep("^x", names(table))])
estimate <- function(weights, data) {
  used <- weights > 0
  coef(rq(table$y[used] ~ design[used, ] - 1, as.numeric(arguments[2]), weights = weights[used] / mean(weights)))
}
set.seed(1)
sample <- svydesign(~cluster, strata = ~stratum, weights = ~weight, nest = TRUE, data = table)
result <- withReplicates(as.svrepdesign(sample, "subbootstrap", replicates = as.integer(arguments[3])), estimate)
cat(format(c(coef(result), SE(result)), digits = 12), "\n")
