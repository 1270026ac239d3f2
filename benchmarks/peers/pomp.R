# Times pomp on the seasonal SIR. Arguments: data file, particles, runs, settings. It runs the particle
# filter, or with the setting `passes` iterated filtering, whose path it saves beside the data.
suppressMessages(library(pomp))
args <- commandArgs(TRUE)
params <- settings(args[-(1:3)])
passes <- params["passes"]
cooling <- params["cooling"]
params <- params[!names(params) %in% c("passes", "cooling")]
source("seasonal.R")

set.seed(1)
particles <- as.integer(args[2])
report("pomp", as.integer(args[3]), build = build, function() {
  if (is.na(passes)) return(logLik(pfilter(model, Np = particles)))
  walk <- rw_sd(b0 = 0.02, amplitude = 0.02, rho = 0.02, phi = 0.02, s0 = ivp(0.1), i0 = ivp(0.1))
  fit <- mif2(model, Np = particles, Nmif = passes, rw.sd = walk, cooling.fraction.50 = cooling)
  write.csv(traces(fit), paste0(args[1], ".path"), row.names = FALSE)
  logLik(fit)
})
