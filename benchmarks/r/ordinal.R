# Prints the median seconds and the Laplace log-likelihood. Hess = FALSE is clmm's quickest fit.
suppressMessages(library(ordinal))
slides <- read.csv(commandArgs(TRUE)[1])
slides[] <- lapply(slides, factor)
fit <- function() {
  clmm(rating ~ (1 | slide) + (1 | pathologist), data = slides, link = "probit", Hess = FALSE)
}
first <- fit()
cat(median(replicate(5, system.time(fit())[["elapsed"]])), logLik(first), "\n")
