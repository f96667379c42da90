# Fits ranger's survival forest to a table that survival.py wrote, with the time and status last.
# Arguments: the file, its columns, trees and mtry. Prints the seconds of the fit.
suppressMessages({library(ranger); library(survival)})
arguments <- commandArgs(trailingOnly = TRUE)
number <- as.integer(arguments[-1])
p <- number[1]
values <- readBin(arguments[1], "double", file.size(arguments[1]) / 8)
cells <- matrix(values, ncol = p + 2, byrow = TRUE, dimnames = list(NULL, paste0("x", seq_len(p + 2))))
fit <- function(trees) ranger(
  x = cells[, seq_len(p)], y = Surv(cells[, p + 1], cells[, p + 2]), num.trees = trees, mtry = number[3],
  min.node.size = 3, num.threads = 1, oob.error = FALSE, verbose = FALSE, seed = 1
)
invisible(fit(1))
start <- Sys.time()
invisible(fit(number[2]))
cat(as.numeric(Sys.time() - start, units = "secs"), "\n")
