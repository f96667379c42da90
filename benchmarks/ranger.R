# Times ranger inside R, on data that engine.py wrote, once for each line of
# standard input. The line gives save.memory, and the reply is "seconds mse".
# Arguments: folder, training rows, columns, trees, k, mtry, classes (0 for numbers).
suppressMessages(library(ranger))
arguments <- commandArgs(trailingOnly = TRUE)
number <- as.integer(arguments[-1])
n <- number[1]; p <- number[2]; trees <- number[3]; k <- number[4]; mtry <- number[5]
classes <- number[6]

path <- file.path(arguments[1], "data.bin")
cells <- matrix(readBin(path, "double", file.size(path) / 8), ncol = p + 1, byrow = TRUE)
colnames(cells) <- paste0("x", seq_len(p + 1))
y <- cells[, p + 1]
x <- cells[, seq_len(p)]  # A matrix, with levels as ordered codes, is ranger's fastest input.
train <- seq_len(n)
x_train <- x[train, ]; x_test <- x[-train, ]
y_train <- if (classes) factor(y[train]) else y[train]

run <- function(save_memory) {
  forest <- ranger(
    x = x_train, y = y_train, num.trees = trees, mtry = mtry, replace = FALSE,
    sample.fraction = (k + 0.5) / n, min.node.size = 1, num.threads = 1,
    oob.error = FALSE, save.memory = save_memory, verbose = FALSE
  )
  predict(forest, x_test, predict.all = TRUE, num.threads = 1)$predictions
}
set.seed(1)
requests <- file("stdin", "r")
while (length(line <- readLines(requests, 1))) {
  start <- Sys.time()
  each <- run(as.logical(line))
  seconds <- as.numeric(Sys.time() - start, units = "secs")
  gaps <- if (classes) {
    sapply(seq_len(classes), function(class) rowMeans(each == class) - (y[-train] == class - 1))
  } else {
    rowMeans(each) - y[-train]
  }
  cat(seconds, mean(gaps^2), "\n")
  flush(stdout())
}
