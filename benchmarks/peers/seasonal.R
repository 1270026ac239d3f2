# The seasonal SIR as `model`, from the data file args[1] and `params`; `build` is the time that took.
names(params)[names(params) == "beta"] <- "b0"  # beta is a function in R's C headers
step <- Csnippet("
  double rate[2], out[2], removal = gamma + mu, removed;
  rate[0] = b0 * (1 + amplitude * cos(2 * M_PI * t / 26)) * I / population;
  rate[1] = mu;
  reulermultinom(2, S, rate, dt, out);
  reulermultinom(1, I, &removal, dt, &removed);
  S += rpois(mu * population * dt) - out[0] - out[1];
  I += out[0] - removed;
  C += out[0];
")
build <- system.time(model <- pomp(
  read.csv(args[1]), times = "time", t0 = 0, params = params,
  rprocess = euler(step, delta.t = 0.1),
  rinit = Csnippet("S = nearbyint(s0); I = nearbyint(i0); C = 0;"),
  partrans = parameter_trans(log = c("b0", "phi", "s0", "i0"), logit = c("amplitude", "rho")),
  dmeasure = Csnippet("lik = dnbinom_mu(cases, phi, rho * C, give_log);"),
  rmeasure = Csnippet("cases = rnbinom_mu(phi, rho * C);"),
  statenames = c("S", "I", "C"), accumvars = "C", paramnames = names(params)
))[["elapsed"]]
