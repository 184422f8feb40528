# Writes R's model matrix for each line of sides.txt. Run it in this folder: Rscript make.R
library(splines)
subjects <- read.csv("subjects.csv", check.names = FALSE)
subjects$grade <- ordered(subjects$grade, c("low", "mid", "high"))

rows <- lapply(readLines("sides.txt"), function(side) {
  matrix <- suppressWarnings(model.matrix(as.formula(paste("~", side)), subjects))
  stopifnot(nrow(matrix) == nrow(subjects))
  matrix <- matrix[, colnames(matrix) != "(Intercept)", drop = FALSE]
  data.frame(side, column = colnames(matrix), signif(t(matrix), 10))
})
write.csv(do.call(rbind, rows), "matrices.csv", row.names = FALSE)
write.csv(signif(predict(ns(subjects$age, 4), c(-20, 19, 50, 81, 200)), 10), "beyond.csv", row.names = FALSE)
