# Rscript mortality.R FOLDER RIGHT OUT: what a plain script does for the manual's Cox model, with no correction.
# It reads the same files, screens the days by the same rules, fits mgcv, and writes a summary and a figure.
suppressPackageStartupMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
file <- function(name) file.path(arguments[1], name)
days <- as.data.frame(arrow::read_parquet(file("steps.parquet")))
steps <- as.matrix(days[-(1:3)])
steps[steps == 32767] <- NA

unworn <- apply(steps == 0, 1, function(still) with(rle(still), sum(lengths[which(values & lengths >= 60)])))
faulty <- days$id[rowSums(steps > 300, na.rm = TRUE) > 0]
valid <- rowSums(!is.na(steps)) - unworn >= 600 & !days$id %in% faulty
counts <- table(days$id[valid])
means <- rowsum(steps[valid, ], days$id[valid], na.rm = TRUE) / as.vector(counts)
curves <- t(rowsum(t(means[counts >= 4, ]), rep(1:144, each = 10))) / 10

data <- merge(read.csv(file("subjects.csv"), stringsAsFactors = TRUE, na.strings = ""), read.csv(file("mortality.csv")))
data <- data[data$age >= 40 & data$id %in% rownames(curves), ]
curves <- curves[as.character(data$id), ]
data$total <- 10 * rowSums(curves)
data$X <- (curves - rowMeans(curves)) / 144
data$T <- (col(curves) - 0.5) / 144
formula <- as.formula(paste("months ~", arguments[2], "+ s(total, bs = 'cr', k = 5, fx = TRUE) + s(T, by = X, bs = 'cc', k = 13)"))
fit <- gam(formula, cox.ph, data, weights = died, knots = list(T = 0:1), method = "REML")

writeLines(capture.output(summary(fit)), file.path(arguments[3], "summary.txt"))
pdf(file.path(arguments[3], "terms.pdf"))
plot(fit, pages = 1)
cat("\n", length(fit$y), "\n")
