# Writes classes.RData: made-up columns of each class, beside objects that are no table.
d <- data.frame(ok = c(1.5, 2.5, 3.5, 4.5))
d$series <- ts(c(10, 20, 30, 40), start = 1990)
halves <- c(5L, 0L, -3L, -1L, 0L, NA, 7L, 0L)
d$long <- structure(readBin(writeBin(halves, raw()), "double", 4), class = "integer64")
d$answer <- structure(
  c(1, 2, 8, 1), labels = c(yes = 1, no = 2, refused = 8), na_values = 8,
  class = c("haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double")
)
d$scaled <- scale(c(1, 2, 3, 6), scale = FALSE)
d$pair <- cbind(a = 1:4, b = 5:8)
d$soil <- addNA(factor(c("sand", NA, "clay", "sand"), c("sand", "clay")))
d$day <- as.Date(c("2020-01-02", NA, "9999-12-31", "1500-06-01"))
d$moment <- as.POSIXct("2020-01-02 03:00", tz = "UTC") + 0:3
d$seen <- c(TRUE, NA, FALSE, TRUE)
d$count <- c(1L, NA, 3L, 4L)
d$visits <- list(1, 2:3, 4, 5:7)
d$tick <- structure(
  readBin(writeBin(c(0L, 0L, 1000L, 0L, 2000L, 0L, 3000L, 0L), raw()), "double", 4),
  class = "nanotime", .S3Class = "integer64"
)
setClass("Period", contains = "numeric", representation(day = "numeric"))
d$stay <- new("Period", c(0, 0, 0, 0), day = c(1, 2, 3, 4))
helper <- function(x) x + 1
save(d, helper, file = "classes.RData")
