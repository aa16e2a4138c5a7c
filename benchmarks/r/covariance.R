# Prints posterior medians, and then effective sample sizes, for two tests that covary.
suppressMessages(library(rjags))
counts <- read.csv(commandArgs(TRUE)[1])
code <- "model {
  n ~ dmulti(chance, total)
  for (i in 1:4) {
    for (d in 1:2) {
      for (k in 1:2) {
        margin[i, d, k] <- ifelse(y[i, k] == d - 1, right[d, k], 1 - right[d, k])
      }
      given[i, d] <- prod(margin[i, d, ]) + ifelse(y[i, 1] == y[i, 2], 1, -1) * covariance[d]
    }
    chance[i] <- (1 - prevalence) * given[i, 1] + prevalence * given[i, 2]
  }
  prevalence ~ dbeta(1, 1)
  right[2, 1] ~ dbeta(4.44, 13.31)
  right[2, 2] ~ dbeta(21.96, 5.49)
  right[1, 1] ~ dbeta(71.25, 3.75)
  right[1, 2] ~ dbeta(4.1, 1.76)
  for (d in 1:2) {
    place[d] ~ dunif(0, 1)
    covariance[d] <- place[d] * (min(right[d, ]) - prod(right[d, ]))
  }
}"
data <- list(y = as.matrix(counts[c("stool", "serology")]), n = counts$count, total = sum(counts$count))
start <- list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = 1)
model <- jags.model(textConnection(code), data, start, quiet = TRUE)
draws <- coda.samples(model, c("prevalence", "right", "covariance"), 200000, progress.bar = "none")
draws <- draws[[1]][, c(
  "prevalence", "right[2,1]", "right[2,2]", "right[1,1]", "right[1,2]", "covariance[2]", "covariance[1]"
)]
cat(apply(draws, 2, median), effectiveSize(draws), "\n")
