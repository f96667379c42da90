# Fits ranger's forest to a table that drop_in.py wrote, with the response last, and predicts the new rows.
# Arguments: folder, columns, trees, mtry, classes (0 for numbers), save.memory, and the places
# from 0 of any columns that are factors.
# Prints the seconds of the fit, and its peak megabytes above the table.
suppressMessages(library(ranger))
arguments <- commandArgs(trailingOnly = TRUE)
number <- as.integer(arguments[-1])
p <- number[1]; classes <- number[4]

cells <- function(name, width) {
  path <- file.path(arguments[1], name)
  values <- readBin(path, "double", file.size(path) / 8)
  matrix(values, ncol = width, byrow = TRUE, dimnames = list(NULL, paste0("x", seq_len(width))))
}
resident <- function(field) {
  as.numeric(gsub("\\D", "", grep(field, readLines("/proc/self/status"), value = TRUE))) * 1024 / 1e6
}
seen <- cells("seen.bin", p + 1)
new <- cells("new.bin", p)
x <- seen[, seq_len(p)]
factors <- number[-(1:5)] + 1
if (length(factors)) {
  x <- as.data.frame(x); new <- as.data.frame(new)
  x[factors] <- lapply(x[factors], factor); new[factors] <- lapply(new[factors], factor)
}
y <- if (classes) factor(seen[, p + 1]) else seen[, p + 1]
invisible(gc())
cat("5", file = "/proc/self/clear_refs")
before <- resident("VmRSS")
start <- Sys.time()
forest <- ranger(
  x = x, y = y, num.trees = number[2], mtry = number[3], min.node.size = 1, num.threads = 1,
  oob.error = FALSE, save.memory = as.logical(number[5]), verbose = FALSE, seed = 1,
  respect.unordered.factors = if (length(factors)) "order" else "ignore"
)
cat(as.numeric(Sys.time() - start, units = "secs"), resident("VmHWM") - before, "\n")
found <- predict(forest, new, num.threads = 1)$predictions
writeBin(if (classes) as.numeric(as.character(found)) else found, file.path(arguments[1], "found.bin"))
