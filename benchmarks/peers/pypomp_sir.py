"""The seasonal SIR in pypomp, with its fast samplers and default float32, and its measles model."""

import jax
import jax.numpy as jnp
import pandas as pd
import pypomp
from jax.scipy.special import gammaln, xlogy
from pypomp.random import fast_binomial, fast_poisson


def rinit(theta_, key, covars, t0):
    return {"S": jnp.round(theta_["s0"]), "I": jnp.round(theta_["i0"]), "C": 0.0}


def rproc(X_, theta_, key, covars, t, dt):
    p, keys = theta_, jax.random.split(key, 4)
    beta = p["beta"] * (1 + p["amplitude"] * jnp.cos(2 * jnp.pi * t / 26))
    force = beta * X_["I"] / p["population"]
    born = fast_poisson(keys[0], p["mu"] * p["population"] * dt)
    leave = fast_binomial(keys[1], X_["S"], -jnp.expm1(-(force + p["mu"]) * dt))
    infected = fast_binomial(keys[2], leave, force / (force + p["mu"]))
    removed = fast_binomial(keys[3], X_["I"], -jnp.expm1(-(p["gamma"] + p["mu"]) * dt))
    return {"S": X_["S"] + born - leave, "I": X_["I"] + infected - removed, "C": X_["C"] + infected}


def dmeas(Y_, X_, theta_, covars, t):
    y, size, mean = Y_["cases"], theta_["phi"], theta_["rho"] * X_["C"]
    constant = gammaln(y + size) - gammaln(size) - gammaln(y + 1)
    return constant + xlogy(y, mean / (mean + size)) - size * jnp.log1p(mean / size)


def _transform(forward):
    log, logit = (jnp.log, jax.scipy.special.logit) if forward else (jnp.exp, jax.nn.sigmoid)
    scales = dict.fromkeys(("beta", "phi", "s0", "i0"), log) | {"amplitude": logit, "rho": logit}
    return lambda theta: {n: scales[n](x) if n in scales else x for n, x in theta.items()}


_SCALES = pypomp.ParTrans(_transform(True), _transform(False))  # a panel's units need the same


def _model(path, params):
    return pypomp.Pomp(
        par_trans=_SCALES,
        ys=pd.read_csv(path, index_col="time").astype(float),
        theta=pypomp.PompParameters({name: float(value) for name, value in params.items()}),
        statenames=["S", "I", "C"],
        t0=0.0,
        rinit=rinit,
        rproc=rproc,
        dmeas=dmeas,
        nstep=10,
        accumvars=("C",),
    )


def _filter(model, particles):
    """The version, and a function from a seed to a log-likelihood."""

    def run(seed):
        model.pfilter(J=particles, key=jax.random.key(seed))
        return float(model.theta.logLik[0])

    return pypomp.__version__, run


def prepare(path, params, particles):
    return _filter(_model(path, params), particles)


def prepare_passes(path, params, particles, passes):
    model, free = _model(path, params), ("beta", "amplitude", "rho", "phi", "s0", "i0")
    walk = pypomp.RWSigma({name: 0.02 * (name in free) for name in params}, ("s0", "i0"))

    def run(seed):
        model.mif(J=particles, M=passes, rw_sd=walk, key=jax.random.key(seed))
        return float(model.theta.logLik[0])

    return pypomp.__version__, run


def prepare_measles(town, particles, alpha):
    """pypomp's own version of the model of He et al., at their estimates."""
    measles = pypomp.models.UKMeasles
    theta = pypomp.PompParameters(measles.AK_mles()[town].to_dict() | {"mu": 0.02, "alpha": alpha})
    return _filter(measles.pomp(town, theta, model="001", clean=True), particles)


def prepare_panel(path, params, own, particles):
    """The same reports in each unit. `own` has the parameters that differ, by unit."""
    specific = pd.DataFrame(own).T.rename(columns=str)
    shared = pd.DataFrame({"shared": {n: float(x) for n, x in params.items() if n not in own}})
    theta = pypomp.PanelParameters({"shared": shared, "unit_specific": specific})
    panel = pypomp.PanelPomp({unit: _model(path, params) for unit in specific}, theta)

    def run(seed):
        panel.pfilter(J=particles, key=jax.random.key(seed))
        return float(panel.theta.logLik[0])

    return pypomp.__version__, run
