# Writes subjects.rds and subjects.RData. Run it in this folder: Rscript make_r_data.R
people <- data.frame(
  id = 1:3, seen = as.Date("2011-01-01") + c(0, NA, 2), slept = as.difftime(c(7.5, 6, NA), units = "hours"),
  married = c(TRUE, NA, FALSE), town = c("Malm\u00f6", NA, "Lund"), children = c(1L, NA, 3L)
)
people$insured <- structure(c(1, 2, 1), labels = c(Yes = 1, No = 2), class = c("haven_labelled", "vctrs_vctr", "double"))
class(people) <- c("tbl_df", "tbl", "data.frame")
twin <- people
saveRDS(people, "subjects.rds")
save(people, twin, file = "subjects.RData")
