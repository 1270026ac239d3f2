"""Fit 1,000 simulated outbreaks in one `vmap`, and sample one of them with plain blackjax."""

import blackjax
import jax

import jsir

model, known = jsir.sir(), {"gamma": 1.0, "population": 1e5}
truth = known | {"beta": 2.0, "i0": 10.0, "rho": 0.7, "phi": 10.0}
runs = jsir.simulate(model, truth, range(1, 21), key=1, replicates=1000, process=jsir.ODE())
series = runs.series.with_cases(runs.cases[0])

objective = jsir.objective(model, series, fixed=known, method=jsir.Trajectory())
fits = jax.vmap(jsir.maximise)(jax.vmap(objective.with_cases)(runs.cases))
beta = fits.params["beta"]
print(f"{fits.converged.sum()} fits converged, with beta {beta.mean():.3f} ± {beta.std():.3f}")

priors = {"beta": "lognormal(0.7, 0.5)"}
posterior = jsir.objective(model, series, fixed=known, method=jsir.Trajectory(), priors=priors)
warmup = blackjax.window_adaptation(blackjax.nuts, posterior, is_mass_matrix_diagonal=False)
(state, tuning), _ = warmup.run(jax.random.key(0), posterior.start, num_steps=300)
nuts = blackjax.nuts(posterior, **tuning)


def draw(state, key):
    state, _ = nuts.step(key, state)
    return state, posterior.constrain(state.position)["beta"]


draws = jax.lax.scan(draw, state, jax.random.split(jax.random.key(1), 1000))[1]
print(f"The first outbreak's posterior has beta {draws.mean():.3f} ± {draws.std():.3f}")
