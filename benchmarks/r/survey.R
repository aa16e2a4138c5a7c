# Prints prevalence, sensitivity and specificity, and then their standard errors.
# Every column but the resolver's defines the strata of the second phase.
suppressMessages(library(survey))
specimens <- read.csv(commandArgs(TRUE)[1])
specimens$cell <- interaction(specimens[names(specimens) != "resolver"], drop = TRUE)
design <- twophase(
  id = list(~1, ~1), strata = list(NULL, ~cell), subset = ~ !is.na(resolver), data = specimens
)
found <- list(
  svymean(~resolver, design),
  svyratio(~ I(index * resolver), ~resolver, design),
  svyratio(~ I((1 - index) * (1 - resolver)), ~ I(1 - resolver), design)
)
cat(format(c(sapply(found, coef), sapply(found, SE)), digits = 8), "\n")
