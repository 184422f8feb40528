# Rscript survey_mean.R TABLE: svyglm's coefficients, then their standard errors.
suppressPackageStartupMessages(library(survey))
table <- read.csv(commandArgs(trailingOnly = TRUE)[1])
sample <- svydesign(~cluster, strata = ~stratum, weights = ~weight, nest = TRUE, data = table)
result <- svyglm(reformulate(grep("^x", names(table), value = TRUE), "y", intercept = FALSE), sample)
cat(format(c(coef(result), SE(result)), digits = 15), "\n")
