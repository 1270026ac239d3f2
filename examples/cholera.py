"""Cholera in Dhaka, 1891-1940, by the model of King et al. (2008), doi:10.1038/nature07084.

An SIRS in real numbers with three stages of immunity, a seasonal reservoir, and normal noise on β.
Time is in years. Give it a file with the columns `time`, `deaths`, `population` and `growth` (of
the population, a year). The paper's class of mild infections is empty at these estimates, so it is
left out. Where noise would make a compartment negative, pomp drops the particle and jsir stops the
flow at zero.
"""

import sys
from math import inf

import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm

import jsir

PUBLISHED = -3748.6
ESTIMATES = {
    "log_beta": np.array([0.747, 6.38, -3.44, 4.23, 3.33, 4.55]),
    "log_reservoir": np.log([0.184, 0.0786, 0.0584, 0.00917, 0.000208, 0.0124]),
    "trend": -0.00498,
    "sd_beta": 3.13,
    "gamma": 20.8,
    "waning": 19.1,
    "mu": 0.02,
    "fatality": 0.06,
    "tau": 0.23,
    "shares": np.array([0.621, 0.378, 0.000843, 0.000972, 1.16e-7]),  # of COMPARTMENTS, at first
}
COMPARTMENTS = ("S", "I", "R1", "R2", "R3")
MIDDLE = 1916.08  # where the trend is zero
PROCESS = jsir.Euler(1 / 240)


def seasonal(t, logs):
    """The exponential of a yearly cubic B-spline. The first of its six knots is on 1 February."""
    away = jnp.abs((6 * (t - 1 / 12) - np.arange(6) + 3) % 6 - 3)
    basis = (jnp.maximum(2 - away, 0) ** 3 - 4 * jnp.maximum(1 - away, 0) ** 3) / 6
    return jnp.exp(basis @ logs)


def beta(t, p):
    return seasonal(t, p["log_beta"]) * jnp.exp(p["trend"] * (t - MIDDLE))


def births(t, x, p):
    """With the floor, jsir sees that it cannot be negative, and need not check at each step."""
    return jnp.maximum(p["growth"] + p["mu"] * p["population"], 0)


def force(t, x, p):
    return seasonal(t, p["log_reservoir"]) + (p["beta"] + p["w"]) * x["I"] / p["population"]


def passage(t, x, p):
    return 3 * p["waning"]


def initial(p):
    return dict(zip(COMPARTMENTS, p["population"] * p["shares"] / p["shares"].sum(), strict=True))


class Normal(jsir.Reporting):
    """About the true count, with the coefficient of variation `tau`."""

    def mean(self, count, p):
        return count

    def variance(self, count, p):
        return (p["tau"] * count) ** 2

    def log_prob(self, report, count, p):
        return norm.logpdf(report, count, p["tau"] * count + 1e-18)

    def sample(self, draw, count, p):
        return count * jnp.maximum(1 + p["tau"] * draw.normal(), 0)


SPLINE = jsir.Parameter(-inf, inf, start=1.0, size=6)
model = jsir.Model(
    [
        jsir.Flow(None, "S", births),
        jsir.Flow("S", "I", force, "infection"),
        jsir.Flow("I", None, lambda t, x, p: p["fatality"], "death"),
        jsir.Flow("I", "R1", lambda t, x, p: p["gamma"]),
        jsir.Flow("R1", "R2", passage),
        jsir.Flow("R2", "R3", passage),
        jsir.Flow("R3", "S", passage),
        *(jsir.Flow(name, None, lambda t, x, p: p["mu"]) for name in COMPARTMENTS),
    ],
    initial,
    transmission=jsir.Custom(
        beta, {"log_beta": SPLINE, "trend": jsir.Parameter(-inf, inf, start=0.01)}
    ),
    observe="death",
    errors=Normal(),
    noises={"w": jsir.Noise("sd_beta", "normal")},
    parameters={"log_reservoir": SPLINE, "shares": jsir.Parameter(size=5)},
)


def read(path):
    return jsir.read(path, cases="deaths", covariates=["growth"])


def evaluate(path):
    method = jsir.Particle(5000, repeats=10, process=PROCESS)
    return jsir.evaluate(model, ESTIMATES, read(path), method=method, key=0)


if __name__ == "__main__":
    found = evaluate(sys.argv[1])
    print(f"Log-likelihood {found.loglik:.1f} ± {found.error:.1f}; published {PUBLISHED}")
