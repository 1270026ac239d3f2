"""The measles model of He, Ionides and King (2010), doi:10.1098/rsif.2009.0151, at their estimates.

SEIR, with school terms, a cohort that enters school on one day, noise in transmission, infectious
visitors, and normal reporting errors. Time is in years. It prints each town's log-likelihood.
"""

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc
from scipy.interpolate import make_smoothing_spline

import jsir

DAY = 1 / 365.25
TERMS = ((7, 100), (115, 199), (252, 300), (308, 356))  # days of the year
IN_TERM, ENTRY_DAY, ENTRY_AGE = 0.7589, 251 / 365, 4

ESTIMATES = {  # for the towns of PUBLISHED, in its order
    "R0": (56.8, 26.8, 33.1),
    "sigma": (28.9, 64.3, 49.6),
    "gamma": (30.4, 82.6, 210),
    "mu": (0.02, 0.02, 0.02),
    "rho": (0.488, 0.626, 0.754),
    "amplitude": (0.554, 0.203, 0.381),
    "alpha": (0.976, 1.01, 0.948),
    "imports": (2.9, 0.441, 0.00912),
    "cohort": (0.557, 0.344, 0.547),
    "psi": (0.116, 0.201, 0.641),
    "noise": (0.0878, 0.0392, 0.0748),
    "s_share": (0.0297, 0.0358, 0.0526),
    "e_share": (5.17e-5, 9.62e-6, 1.99e-5),
    "i_share": (5.14e-5, 5.37e-6, 2.82e-5),
}
PUBLISHED = {"London": -3804.9, "Bristol": -2681.6, "Halesworth": -318.6}


def transmission(t, p):
    day = t % 1 / DAY
    school = sum((day >= first) & (day <= last) for first, last in TERMS) > 0
    season = 1 + p["amplitude"] * jnp.where(school, (1 - IN_TERM) / IN_TERM, -1)
    return p["R0"] * season * -jnp.expm1(-(p["gamma"] + p["mu"]) * DAY) / DAY


def recruitment(t, x, p):
    entry = jnp.abs(t % 1 - ENTRY_DAY) < DAY / 2
    return p["recruits"] * (1 - p["cohort"] + p["cohort"] * entry / DAY)


def force(t, x, p):
    infectious = (x["I"] + p["imports"]).astype(jnp.float32)  # a power is slow in float64
    return p["beta"] / p["population"] * jnp.exp(jnp.float32(p["alpha"]) * jnp.log(infectious))


class RoundedNormal(jsir.Reporting):
    """Binomial variance plus a share `psi` of the mean, rounded to a count."""

    def variance(self, count, p):
        mean = self.mean(count, p)
        return mean * (1 - p["rho"] + p["psi"] ** 2 * mean)

    def log_prob(self, report, count, p):
        mean, width = self.mean(count, p), jnp.sqrt(2 * self.variance(count, p) + 1e-30)
        # Tails are taken on the side where they keep their digits, even in the faster float32.
        near, far = ((jnp.abs(report - mean) + x) / width for x in (-0.5, 0.5))
        near, far = (erfc(x.astype(jnp.float32)) / 2 for x in (near, far))
        chance = (near - jnp.where(report > 0, far, 0.0)).astype(float)
        return jnp.log(chance + 1e-18)  # their floor, which forgives a case among none

    def sample(self, draw, count, p):
        error = jnp.sqrt(self.variance(count, p)) * draw.normal()
        return jnp.maximum(jnp.round(self.mean(count, p) + error), 0.0)


share = jsir.Parameter(upper=1.0)
model = jsir.Model(
    flows=[
        jsir.Flow(None, "S", recruitment),
        jsir.Flow("S", "E", force, "infection"),
        jsir.Flow("E", "I", lambda t, x, p: p["sigma"]),
        jsir.Flow("I", "R", lambda t, x, p: p["gamma"], "removal"),
        *(jsir.Flow(name, None, lambda t, x, p: p["mu"]) for name in "SEI"),
    ],
    initial=lambda p: {n: jnp.round(p[f"{n.lower()}_share"] * p["population"]) for n in "SEI"},
    transmission=jsir.Custom(transmission, {"amplitude": share}, period=1),
    observe="removal",
    errors=RoundedNormal(),
    parameters=dict.fromkeys(("cohort", "s_share", "e_share", "i_share"), share),
)
process = jsir.Hazard(DAY, raw_rates=True)


def data(town):
    """1950 to 1963. Children are recruited four years after birth."""
    weekly = jsir.measles(town)
    dates = weekly.clock.labels(weekly.times)
    times = 1950 + (dates - np.datetime64("1950-01-01")).astype(float) * DAY
    years = np.arange(1944, 1965)
    births = np.interp(years + 0.5, times, weekly.columns["births"] / (7 * DAY))
    people = np.interp(years + 0.5, times, weekly.columns["population"])
    cases = np.where(
        dates == np.datetime64("1955-08-26"), np.nan_to_num(weekly.cases, nan=76), weekly.cases
    )
    kept = (times > 1950) & (times < 1964)
    times = times[kept]
    return jsir.Series(
        times,
        cases[kept],
        population=make_smoothing_spline(years, people)(times),
        covariates={"recruits": make_smoothing_spline(years + 0.5, births)(times - ENTRY_AGE)},
        name=town,
    )


def params(town):
    return {name: values[list(PUBLISHED).index(town)] for name, values in ESTIMATES.items()}


def evaluate(town, particles=10_000, repeats=5, key=0):
    method = jsir.Particle(particles, repeats, process)
    return jsir.evaluate(model, params(town), data(town), method=method, key=key)


if __name__ == "__main__":
    for town, published in PUBLISHED.items():
        found = evaluate(town)
        print(f"{town}: {found.loglik:.1f} ± {found.error:.1f}; published {published}")
