"""How chains move: their coordinates, their integrator, their tuning and their devices."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import Z
from scipy import stats

import jsir
from jsir._copies import updated
from jsir.estimate import Settings, Start, _nuts, run_nuts
from jsir.numerics import Runner, repeated, take
from jsir.workflow._checks import convergence

SIZE = 6  # of the position: five contrasts of the weights, and rho
KNOWN = {"beta": 2.0, "gamma": 1.0, "i0": 10.0, "phi": 10.0, "population": 1e5}


class Measured(jsir.Likelihood):
    """Each log weight, less their mean, is measured once with a normal error."""

    name: ClassVar[str] = "measured"
    values: np.ndarray
    sd: np.ndarray

    def filter(self, dynamics, key):
        logs = jnp.log(dynamics.params["shape"])
        terms = -(((logs - logs.mean() - self.values) / self.sd) ** 2) / 2
        return None, jsir.Evaluation(terms, terms, terms, terms, {})


def measured(sd, values=(0.0, 0.3, 0.5, 0.1, -0.4, -0.5)):
    """The posterior, and a start about its optimum at a smoothness of 30."""
    model, series = jsir.sir(transmission=jsir.Seasonal(6, 6)), jsir.Series(range(1, 7), 5)
    options = {"method": jsir.Gaussian(), "fixed": KNOWN, "priors": {}, "smoothness": 30.0}
    posterior = jax.device_get(jsir.objective(model, series, **options))
    posterior = updated(posterior, method=Measured(np.array(values), np.array(sd)), starts=None)
    slope = jax.grad(lambda u: posterior.density(u, 30.0))
    slope, curvature = jax.jit(lambda u: (slope(u), -jax.jacfwd(slope)(u)))(np.zeros(SIZE))
    root = np.linalg.cholesky(covariance := np.linalg.inv(curvature))
    return posterior, Start.of(posterior, (covariance @ slope)[None], 1, root, 30.0)


def normal_prior(posterior, weight):
    weights = posterior.roughness.any(axis=0)
    precision = np.eye(5) / 1.5**2 + weight * posterior.roughness[np.ix_(weights, weights)]
    return np.linalg.inv(precision)


def test_the_chains_density_is_the_joint_one_with_its_jacobian():
    posterior, start = measured(0.2)
    assert np.sum(start.coordinates.bends > 0.1) == 1  # rho, of which these data say nothing

    def unpacked(x):
        position, weight, _ = start.coordinates.unpacked(x, jnp)
        return jnp.append(position, jnp.log(weight))

    @jax.jit
    def parts(x):
        u, weights = unpacked(x)[:-1], posterior.roughness.any(axis=0)
        rest = posterior.evaluate(u).loglik + posterior.log_priors(u)[~weights].sum()
        rest += jnp.linalg.slogdet(jax.jacfwd(unpacked)(x))[1]
        return u[weights], unpacked(x)[-1], start.coordinates.log_density(posterior, x) - rest

    gaps = []
    for x in np.random.default_rng(0).normal(size=(5, SIZE + 1)):
        weights, log, left = parts(x)
        prior = stats.multivariate_normal.logpdf(weights, cov=normal_prior(posterior, np.exp(log)))
        gaps.append(left - prior - stats.norm.logpdf(log, np.log(30), 4))
    assert np.ptp(gaps) < 1e-8


def drawn(posterior, start, draws, runner, warmup=150):
    settings = Settings(draws, 4, warmup, 0, 0.9, runner, lambda *_: None)
    (run,) = run_nuts(repeated(posterior, 1), repeated(start, 1), settings)
    return run.unpacked(start.coordinates)


@pytest.mark.parametrize("sd", [0.02, 0.3, 100.0])
def test_the_smoothness_has_its_exact_posterior_however_little_the_data_say(sd):
    posterior, start = measured(sd)
    run, grid = drawn(posterior, start, 1000, Runner()), np.linspace(-15, 22, 371)
    seen = posterior.space.unconstrain({"shape": np.exp(posterior.method.values), "rho": 0.5})[:5]
    spreads = (normal_prior(posterior, x) + sd**2 * np.eye(5) for x in np.exp(grid))
    chances = np.array([stats.multivariate_normal.pdf(seen, cov=x) for x in spreads])
    chances *= stats.norm.pdf(grid, np.log(30), 4)
    mean = np.average(grid, weights=chances)
    logs, rho = np.log(run.smoothness), posterior.space.constrain(run.positions)["rho"]
    moments = {"log": logs, "square": (logs - mean) ** 2, "rho": rho, "spread": (rho - 0.5) ** 2}
    expected = mean, np.average((grid - mean) ** 2, weights=chances), 0.5, 1 / 12
    sizes = convergence(moments)[0]["ess_bulk"]
    for x, value, size in zip(moments.values(), expected, sizes, strict=True):
        assert size > 400 and abs(x.mean() - value) < Z * x.std() / size**0.5
    assert not run.problems


def test_chains_are_the_same_on_one_device_as_side_by_side():
    posterior, start = measured(0.3)
    assert len(Runner().spread(4).devices) == 2
    runners = Runner((jax.devices()[0],)), Runner()
    # A short run, as the tuning magnifies differences in rounding.
    alone, shared = (drawn(posterior, start, 10, runner, warmup=20) for runner in runners)
    np.testing.assert_allclose(alone.positions, shared.positions, atol=1e-6)
    assert len(np.unique(shared.positions[:, -1, 0])) == 4


def test_the_integrator_follows_a_standard_normal_exactly():
    from blackjax.mcmc.integrators import IntegratorState

    def density(z):
        return -z @ z / 2

    z, momentum = np.array([1.0, -2.0]), np.array([0.5, 0.3])
    move = _nuts._integrator(1.1)(density, lambda p, **_: p @ p / 2)
    for step in (1.1, -1.1):
        after = move(IntegratorState(z, momentum, density(z), -z), step)
        np.testing.assert_allclose(after.position, z * np.cos(step) + momentum * np.sin(step))
        np.testing.assert_allclose(after.momentum, momentum * np.cos(step) - z * np.sin(step))


def test_an_orbit_ends_after_half_a_turn_wherever_it_begins():
    for phase in np.linspace(0, 3, 7):
        for turn, ends in ((3.0, False), (3.3, True)):
            momenta = np.cos(phase + np.linspace(0, turn, 8))[:, None]
            assert _nuts._has_turned(momenta[0], momenta[-1], momenta.sum(axis=0)) == ends


def test_draws_and_their_slopes_give_a_normal_covariance_even_if_they_are_too_far_apart():
    covariance = np.array([[4.0, 0.9], [0.9, 0.25]])
    positions = 100 * np.random.default_rng(0).normal(size=(1, 2, 20, 2))
    root = take(_nuts._better_axes(positions, -positions @ np.linalg.inv(covariance)), 0)
    np.testing.assert_allclose(root @ root.T, covariance, rtol=1e-3)
