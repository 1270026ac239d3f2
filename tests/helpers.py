"""Tolerances from Monte Carlo error, and slow, plain twins of the kernels."""

import jax
import numpy as np
from scipy import stats
from scipy.special import logsumexp

import jsir
from jsir.numerics import one_off

Z = 4.5  # a correct result fails one such check in 150,000
ALPHA = 1e-5

OUTBREAK = {"beta": 2.0, "gamma": 1.0, "i0": 10.0, "rho": 0.7, "phi": 10.0, "population": 1e5}
SEASONAL = {
    **{"beta": 500 / 26, "amplitude": 0.15, "gamma": 1.0, "mu": 0.02 / 26, "population": 5e6},
    **{"s0": 2.5e5, "i0": 500.0, "rho": 0.7, "phi": 10.0},
}


def assert_mean(draws, expected, bias=0.0):
    draws = np.asarray(draws, float)
    error = draws.std(axis=0, ddof=1) / np.sqrt(len(draws))
    gap = np.abs(draws.mean(axis=0) - expected)
    assert np.all(gap <= Z * error + bias + 1e-12 * np.abs(expected)), (gap, error)


def assert_law(draws, cdf, bias=0.0):
    """By the Dvoretzky-Kiefer-Wolfowitz bound, which holds for discrete laws too."""
    values, counts = np.unique(np.asarray(draws), return_counts=True)
    every = slice(None, None, 1 + len(values) // 2000)
    gap = np.abs(np.cumsum(counts)[every] / counts.sum() - cdf(values[every])).max()
    assert gap <= np.sqrt(np.log(2 / ALPHA) / (2 * counts.sum())) + bias


def assert_coverage(hits, level=0.95):
    assert stats.binomtest(int(np.sum(hits)), len(hits), level).pvalue > 1e-3, np.mean(hits)


def simulated(model, params, rows, key=1, process=None):
    run = jsir.simulate(model, params, np.arange(1, rows + 1), key=key, process=process)
    return jsir.Series(np.arange(1, rows + 1), run.cases[0])


@one_off
def reconstruct_each(model, params, series, method, cases):
    """`jsir.reconstruct` under `jit` and `vmap`, for each row of `cases`."""
    return jax.vmap(
        lambda counts: jsir.reconstruct(model, params, series.with_cases(counts), method=method)
    )(cases)


def exact_hazard_loglik(p, cases, steps, raw_rates):
    """The forward algorithm over (S, I) for a closed SIR with binomial reports of incidence."""
    n, dt = int(p["population"]), 1 / steps
    leave = -np.expm1(-p["gamma"] * dt) if raw_rates else p["gamma"] * dt
    states = [(s, i) for s in range(n + 1) for i in range(n + 1 - s)]
    index = {state: k for k, state in enumerate(states)}
    step = np.zeros((len(states), len(states)))
    for s, i in states:
        infected = stats.binom.pmf(np.arange(s + 1), s, -np.expm1(-p["beta"] * i / n * dt))
        removed = stats.binom.pmf(np.arange(i + 1), i, leave)
        for new, gone in np.ndindex(s + 1, i + 1):
            step[index[s, i], index[s - new, i + new - gone]] += infected[new] * removed[gone]
    move = np.linalg.matrix_power(step, steps)
    susceptible = np.array([s for s, _ in states])
    infections = np.maximum(susceptible[:, None] - susceptible, 0)
    belief = np.eye(len(states))[index[n - int(p["i0"]), int(p["i0"])]]
    for y in cases:
        belief = belief @ (move * (1 if np.isnan(y) else stats.binom.pmf(y, infections, p["rho"])))
    return np.log(belief.sum())


def poisson_sir_loglik(p, cases, most=None):
    """Ganyani's model, summed over every number infectious up to `most`, in logarithms."""
    levels = np.arange(most or int(p["i0"] + sum(cases)) + 1)
    i, k = levels[:, None], levels
    survival = stats.poisson.logpmf(i - k, p["gamma"] * i)
    survival[:, 0] = stats.poisson.logsf(levels - 1, p["gamma"] * levels)
    belief, susceptible = np.where(levels == p["i0"], 0.0, -np.inf), p["population"] - p["i0"]
    force = (levels + p.get("imports", 0.0)) ** p.get("alpha", 1.0) / p["population"]
    for y in map(int, cases):
        belief = belief + stats.poisson.logpmf(y, p["beta"] * susceptible * force)
        total, left = logsumexp(belief), logsumexp(belief[:, None] + survival, axis=0)
        belief, susceptible = np.append(np.full(y, -np.inf), left)[: len(levels)], susceptible - y
    return total


def assert_posterior(result, name, mean, sd):
    """The mean and standard deviation, within the Monte Carlo error of the effective draws."""
    draws = result.draws["posterior"][name].values
    sizes = result.details["diagnostics"].set_index("parameter").loc[name]
    size = min(sizes["ess_bulk"], sizes["ess_tail"])
    assert abs(draws.mean() - mean) < Z * sd / size**0.5
    assert abs(draws.std() / sd - 1) < Z * np.sqrt((stats.kurtosis(draws, None) + 2) / (4 * size))
