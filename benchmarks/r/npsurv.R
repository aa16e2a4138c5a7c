# Prints the median seconds and the log-likelihood, for a CSV of left and right ends.
suppressMessages(library(npsurv))
ends <- as.matrix(read.csv(commandArgs(TRUE)[1]))
fit <- npsurv(ends)
seconds <- replicate(5, system.time(for (i in 1:5) npsurv(ends))[["elapsed"]] / 5)
cat(median(seconds), format(fit$ll, digits = 12), "\n")
