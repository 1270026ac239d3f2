"""Polio in Wisconsin, after Martinez-Bakker et al. (2015), doi:10.1371/journal.pbio.1002172.

Six monthly cohorts of babies, whose infections are never reported, age into a class of older
susceptibles. Infections last a month, and the force of infection has gamma noise. Time is in years.
Give it a file with the columns `time`, `cases`, `births` and `population`.

These are the equations that King and Ionides's course on pomp (kingaa/sbied) states. Its code
differs: it fills all six cohorts from the latest month's births, and smooths the census. The
estimates and the greatest log-likelihood are the course's, and so are from that code.
"""

import sys
from math import inf

import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm

import jsir

PUBLISHED = -794.3
ESTIMATES = {
    "log_beta": np.array([3.075, 1.093, 1.718, 6.305, 4.897, 2.710]),
    "psi": 0.002003,
    "sd_demographic": 0.03960,
    "sd_environment": 0.4627,
    "rho": 0.01292,
    "tau": 0.001088,
    "susceptible": 0.1456,
    "infected": 0.000739,
}
MONTH, MORTALITY = 1 / 12, 1 / 60
BABIES = {"B1": 4069, "B2": 4565, "B3": 4410, "B4": 4616, "B5": 4305, "B6": 4032}  # in April 1932
PROCESS = jsir.Euler(MONTH)


def beta(t, p):
    """The exponential of a yearly cubic B-spline. The first of its six knots is on 1 January."""
    away = jnp.abs((6 * t - np.arange(6) + 3) % 6 - 3)
    basis = (jnp.maximum(2 - away, 0) ** 3 - 4 * jnp.maximum(1 - away, 0) ** 3) / 6
    return jnp.exp(basis @ p["log_beta"])


def mean_force(x, p):
    return p["beta"] * (x["IB"] + x["IO"]) / p["population"] + p["psi"]


def intensity(t, x, p):
    variance = p["sd_environment"] ** 2 + p["sd_demographic"] ** 2 / mean_force(x, p)
    return jnp.sqrt(variance * MONTH)


# A step moves rate × MONTH of a compartment, so each rate is a month's chance over MONTH.
def leaving(x, p):
    return -jnp.expm1(-(p["w"] * mean_force(x, p) + MORTALITY) * MONTH) / MONTH


def death(t, x, p):
    return leaving(x, p) * MORTALITY / (p["w"] * mean_force(x, p) + MORTALITY)


def infection(t, x, p):
    return leaving(x, p) - death(t, x, p)


def ageing(t, x, p):
    return 1 / MONTH - leaving(x, p)


def initial(p):
    people = p["population"]
    return BABIES | {"SO": p["susceptible"] * people, "IO": p["infected"] * people}


class RoundedNormal(jsir.Reporting):
    """A normal variable, rounded to a count that is not negative."""

    def variance(self, count, p):
        return self.mean(count, p) + (p["tau"] * count) ** 2

    def log_prob(self, report, count, p):
        mean, sd = self.mean(count, p), jnp.sqrt(self.variance(count, p) + 1e-12)
        below = jnp.where(report > 0, norm.cdf(report - 0.5, mean, sd), 0.0)
        return jnp.log(norm.cdf(report + 0.5, mean, sd) - below + 1e-25)

    def sample(self, draw, count, p):
        report = self.mean(count, p) + jnp.sqrt(self.variance(count, p)) * draw.normal()
        return jnp.maximum(jnp.round(report), 0)


AGES = [*BABIES, "SO"]
model = jsir.Model(
    [
        jsir.Flow(None, "B1", lambda t, x, p: p["births"]),
        *(jsir.Flow(name, "IB", infection) for name in BABIES),
        jsir.Flow("SO", "IO", infection, "infection"),
        *(jsir.Flow(name, None, death) for name in AGES),
        *(jsir.Flow(AGES[k], AGES[k + 1], ageing) for k in range(6)),
        *(jsir.Flow(name, None, lambda t, x, p: 1 / MONTH) for name in ("IB", "IO")),
    ],
    initial,
    transmission=jsir.Custom(beta, {"log_beta": jsir.Parameter(-inf, inf, start=1.0, size=6)}, 1.0),
    errors=RoundedNormal(),
    noises={"w": jsir.Noise(intensity)},
    parameters=dict.fromkeys(("susceptible", "infected"), jsir.Parameter(upper=1.0)),
)


def read(path):
    return jsir.read(path, start=1932.4, end=1953.1)


def evaluate(path):
    method = jsir.Particle(5000, repeats=10, process=PROCESS)
    return jsir.evaluate(model, ESTIMATES, read(path), method=method, key=0)


if __name__ == "__main__":
    found = evaluate(sys.argv[1])
    print(f"Log-likelihood {found.loglik:.1f} ± {found.error:.1f}; published {PUBLISHED}")
