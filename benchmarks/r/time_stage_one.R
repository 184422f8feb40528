# Rscript time_stage_one.R COUNTS SUBJECTS DAYS TIMES K M TUNED: times one fit of 32-bit counts in column-major order.
source("algorithm1.R")
arguments <- commandArgs(trailingOnly = TRUE)
sizes <- as.integer(arguments[-1])
counts <- array(readBin(arguments[1], "integer", prod(sizes[1:3])), sizes[1:3])
counts[counts < 0] <- NA
seconds <- system.time(fit <- be_zime(counts, sizes[4], sizes[5], tuned = sizes[6] == 1))[["elapsed"]]
cat(seconds, fit$rounds, mean(fit$zero_inflation), "\n")
