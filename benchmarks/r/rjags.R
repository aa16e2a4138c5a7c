# Writes draws to the second argument, and prints the seconds after compilation.
# The class is summed out over the 32 patterns: JAGS's quickest form of this model, with our priors.
suppressMessages(library(rjags))
arguments <- commandArgs(TRUE)
counts <- read.csv(arguments[1])
code <- "model {
  n ~ dmulti(chance, total)
  for (i in 1:32) {
    for (k in 1:5) {
      if_diseased[i, k] <- ifelse(y[i, k], sensitivity[k], 1 - sensitivity[k])
      if_healthy[i, k] <- ifelse(y[i, k], 1 - specificity[k], specificity[k])
    }
    chance[i] <- prevalence * prod(if_diseased[i, ]) + (1 - prevalence) * prod(if_healthy[i, ])
  }
  prevalence ~ dbeta(1, 1)
  for (k in 1:5) {
    sensitivity[k] ~ dbeta(1, 1)
    specificity[k] ~ dbeta(1, 1)
  }
}"
data <- list(y = as.matrix(counts[paste0("dentist", 1:5)]), n = counts$count, total = sum(counts$count))
starts <- lapply(1:4, function(seed) {
  list(
    prevalence = 0.3, sensitivity = rep(0.8, 5), specificity = rep(0.8, 5),
    .RNG.name = "base::Mersenne-Twister", .RNG.seed = seed
  )
})
model <- jags.model(textConnection(code), data, starts, n.chains = 4, n.adapt = 0, quiet = TRUE)
seconds <- system.time({
  adapt(model, 600, end.adaptation = TRUE, progress.bar = "none")
  names <- c("prevalence", "sensitivity", "specificity")
  draws <- coda.samples(model, names, as.integer(arguments[3]), progress.bar = "none")
})[["elapsed"]]
write.csv(as.matrix(draws), arguments[2], row.names = FALSE)
cat(seconds, "\n")
