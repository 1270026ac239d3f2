# Times one fit of EpiNow2's default model, with two chains on one core. Arguments: data file, and
# optionally each chain's draws, which follow as many of warm-up. Gives the least effective size of
# R over the days, and saves each day's median R beside the data.
suppressMessages(library(EpiNow2))
args <- commandArgs(TRUE)
data <- with(read.csv(args[1]), data.frame(date = as.Date(date), confirm = cases))
draws <- if (length(args) > 1) as.integer(args[2]) else 250

set.seed(1)
report("EpiNow2", 0, function() {
  fit <<- estimate_infections(
    data,
    generation_time = gt_opts(Gamma(mean = 8, sd = 5.66)),
    delays = delay_opts(Gamma(mean = 8, sd = 4)),
    obs = obs_opts(week_effect = TRUE),
    forecast = forecast_opts(horizon = 0),
    stan = stan_opts(chains = 2, cores = 1, warmup = draws, samples = 2 * draws),
    verbose = FALSE
  )
  min(rstan::summary(fit$fit, pars = "R")$summary[, "n_eff"])
})

# Outside the timing, as EpiNow2 summarises all its other quantities too.
r <- summary(fit, type = "parameters", params = "R")
medians <- data.frame(date = data$date, R = r$median[match(data$date, r$date)])
write.csv(medians, paste0(args[1], ".R.csv"), row.names = FALSE)
