# Times pomp's probe or spect on the seasonal SIR. Arguments: data file, which, simulations, runs, settings.
suppressMessages(library(pomp))
args <- commandArgs(TRUE)
params <- settings(args[-(1:4)])
source("seasonal.R")

set.seed(1)
simulations <- as.integer(args[3])
probes <- list(probe_mean("cases", transform = log1p), probe_sd("cases", transform = log1p))
report("pomp", as.integer(args[4]), build = build, function() {
  if (args[2] == "probe") return(logLik(probe(model, probes = probes, nsim = simulations)))
  spect(model, vars = "cases", kernel.width = 3, nsim = simulations, transform.data = log1p)@pvals[[1]]
})
