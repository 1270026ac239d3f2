# Times JAGS on the Poisson SIR with its removals as unknowns. Arguments: data file, runs, settings.
# Each run's value is the least effective size among beta, alpha and gamma.
suppressMessages(library(rjags))
args <- commandArgs(TRUE)
given <- settings(args[-(1:2)])
cases <- read.csv(args[1])$cases
code <- "model {
  S[1] <- N - 1
  I[1] <- 1
  for (t in 1:n) {
    y[t] ~ dpois(beta * S[t] * pow(I[t], alpha) / N)
    r[t] ~ dpois(gamma * I[t])
    S[t + 1] <- S[t] - y[t]
    I[t + 1] <- I[t] + y[t] - min(r[t], I[t])
  }
  beta ~ dunif(0.1, 10)
  alpha ~ dunif(0.1, 10)
  gamma ~ dunif(1 / 6, 1 / 3)
}"
seed <- 0
report("rjags", as.integer(args[2]), function() {
  seed <<- seed + 1
  start <- list(
    beta = 1, alpha = 0.8, gamma = 0.25, r = rep(0, length(cases)),
    .RNG.name = "base::Mersenne-Twister", .RNG.seed = seed
  )
  data <- list(y = cases, n = length(cases), N = given[["population"]])
  model <- jags.model(textConnection(code), data, start, n.adapt = 2000, quiet = TRUE)
  draws <- coda.samples(
    model, c("beta", "alpha", "gamma"), given[["iterations"]], thin = 10, progress.bar = "none"
  )
  write.csv(as.matrix(draws), paste0(args[1], ".draws"), row.names = FALSE)
  min(effectiveSize(draws))
})
