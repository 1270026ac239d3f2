# Times pomp's trajectory matching, with the Hessian for Wald intervals, on each series of a file.
# Arguments: a file of counts and one of starts, each with a row for each series; settings.
# The log-likelihoods are saved beside the counts.
suppressMessages(library(pomp))
args <- commandArgs(TRUE)
counts <- as.matrix(read.csv(args[1]))
starts <- as.matrix(read.csv(args[2]))
fixed <- settings(args[-(1:2)])
free <- colnames(starts)
build <- system.time(model <- pomp(
  data.frame(time = seq_len(ncol(counts)), cases = counts[1, ]), times = "time", t0 = 0,
  skeleton = vectorfield(Csnippet("
    DC = b0 * S * I / population;
    DS = -DC;
    DI = DC - gamma * I;
  ")),
  rinit = Csnippet("S = population - i0; I = i0; C = 0;"),
  dmeasure = Csnippet("lik = dnbinom_mu(cases, phi, rho * C, give_log);"),
  partrans = parameter_trans(log = c("b0", "i0", "phi"), logit = "rho"),
  statenames = c("S", "I", "C"), accumvars = "C", paramnames = c(free, names(fixed))
))[["elapsed"]]

report("pomp", 1, build = build, function() {
  logliks <- sapply(seq_len(nrow(counts)), function(k) {
    model@data["cases", ] <- counts[k, ]
    objective <- traj_objfun(model, est = free, params = c(starts[k, ], fixed))
    start <- coef(objective, free, transform = TRUE)
    -optim(start, objective, hessian = TRUE)$value
  })
  write.csv(data.frame(loglik = logliks), paste0(args[1], ".loglik"), row.names = FALSE)
  mean(logliks)
})
