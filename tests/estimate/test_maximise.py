"""The pure layer: objectives, and their optima under JAX's transformations."""

import runpy
from pathlib import Path

import jax
import numpy as np
import optax
import pytest
from helpers import OUTBREAK, SEASONAL, Z, assert_coverage, assert_mean, simulated
from jax import export
from jax.flatten_util import ravel_pytree
from jax.sharding import Mesh, PartitionSpec
from scipy import stats

import jsir

KNOWN = {"gamma": 1.0, "population": 1e5}
MATCH = {"fixed": KNOWN, "method": jsir.Trajectory()}
EXAMPLE = Path(__file__).parents[2] / "examples/replicates.py"


@pytest.fixture(scope="module")
def runs():
    return jsir.simulate(jsir.sir(), OUTBREAK, range(1, 21), key=1, replicates=6)


@pytest.fixture(scope="module")
def objective(runs):
    return jsir.objective(jsir.sir(), runs.to_stack()[0], **MATCH)


def test_an_objective_is_the_likelihood_on_another_scale(objective, runs):
    u = objective.unconstrain(OUTBREAK)
    assert jax.device_get(u) == pytest.approx(
        {"beta": np.log(2), "i0": -np.log(9999), "phi": np.log(10), "rho": np.log(7 / 3)}
    )
    traced = jax.jit(lambda objective: objective.unconstrain(OUTBREAK))(objective)
    assert jax.device_get(traced) == pytest.approx(jax.tree.map(float, u))
    assert jax.device_get(objective.constrain(u)) == pytest.approx(OUTBREAK)
    for series in runs.to_stack()[:2]:
        expected = jsir.loglik(jsir.sir(), OUTBREAK, series, method=jsir.Trajectory())
        assert objective.with_cases(series.cases)(u) == pytest.approx(float(expected), rel=1e-12)


def test_priors_add_their_density_and_jacobian(objective, runs):
    fixed = {name: x for name, x in OUTBREAK.items() if name != "beta"}
    options = MATCH | {"fixed": fixed, "priors": {"beta": "gamma(4, 2)"}}
    posterior = jsir.objective(jsir.sir(), runs.to_stack()[0], **options)
    gaps = [
        posterior({"beta": np.log(x)}) - objective(objective.unconstrain(fixed | {"beta": x}))
        for x in (1.9, 2.1)
    ]
    expected = stats.gamma.logpdf([1.9, 2.1], 4, scale=0.5) + np.log([1.9, 2.1])
    assert np.diff(gaps) == pytest.approx(np.diff(expected), abs=1e-9)


def test_bad_points_and_objectives_are_refused(objective):
    u = objective.unconstrain(OUTBREAK)
    for wrong, message in (
        (lambda: objective({"beta": 0.7}), "No value is given for i0, rho, phi"),
        (lambda: objective(u | {"gamma": 0.0}), "names and shapes"),
        (lambda: objective(u | {"beta": np.zeros(2)}), "names and shapes"),
        (lambda: objective.unconstrain(OUTBREAK | {"bet": 1}), "did you mean 'beta'"),
        (lambda: objective.with_cases([1, 2]), "20 counts are needed"),
        (lambda: jsir.maximise(lambda u: 0.0), "from jsir.objective"),
        (lambda: jsir.objective(jsir.sir(), objective.series, method=jsir.SI()), "a likelihood"),
    ):
        with pytest.raises(jsir.InputError, match=message):
            wrong()


def test_the_optimum_is_that_of_a_fit(objective, runs):
    best, fit = jsir.maximise(objective), jsir.fit(jsir.sir(), runs.to_stack()[0], **MATCH)
    assert best.converged and best.loglik == pytest.approx(fit.loglik, abs=1e-9)
    assert jax.device_get(best.params) == pytest.approx(fit.params, rel=1e-9)
    place = ravel_pytree({name: float(name == "rho") for name in best.position})[0]
    error = np.sqrt(place @ best.covariance @ place)
    ends = jax.nn.sigmoid(best.position["rho"] + stats.norm.ppf([0.025, 0.975]) * error)
    assert ends.tolist() == pytest.approx(fit.parameters["rho"][1:3], rel=1e-6)
    far = jsir.maximise(objective, start=objective.unconstrain(OUTBREAK | {"beta": 2.4}))
    assert far.loglik == pytest.approx(float(best.loglik), abs=1e-6)


@pytest.mark.slow
def test_replicates_are_fitted_on_several_devices_and_lower_for_cuda(objective, runs):
    """The last has no cases, and the one before needs more than the first start."""
    cases = np.array(runs.cases)
    cases[-2], cases[-1] = np.round(0.7 * runs.counts[-2]), np.nan
    each, axis = jax.vmap(lambda y: jsir.maximise(objective.with_cases(y))), PartitionSpec("series")
    mesh = Mesh(np.array(jax.devices()), ("series",))
    fits = jax.jit(jax.shard_map(each, mesh=mesh, in_specs=axis, out_specs=axis))(cases)
    alone = [jsir.maximise(objective.with_cases(y)) for y in cases[:-1]]
    assert len(fits.loglik.sharding.device_set) == 2
    assert fits.converged.tolist() == [True] * 5 + [False]
    np.testing.assert_allclose(fits.loglik[:-1], [best.loglik for best in alone], atol=1e-6)
    text = export.export(jax.jit(each), platforms=["cuda"])(cases).mlir_module()
    assert "callback" not in text and "stablehlo.while" in text


def test_each_device_has_its_own_gradient(objective, runs):
    u, cases, axis = objective.unconstrain(OUTBREAK), runs.cases[:2], PartitionSpec("series")
    mesh = Mesh(np.array(jax.devices()), ("series",))

    def total(u, cases):
        return jax.vmap(lambda y: objective.with_cases(y)(u))(cases).sum()

    shared = jax.shard_map(
        lambda u, cases: jax.lax.psum(total(u, cases), "series"),
        mesh=mesh,
        in_specs=(PartitionSpec(), axis),
        out_specs=PartitionSpec(),
    )
    found, expected = (jax.device_get(jax.jit(jax.grad(f))(u, cases)) for f in (shared, total))
    assert found == pytest.approx(jax.tree.map(float, expected), rel=1e-9)


def test_the_exact_sum_has_room_for_larger_counts_than_the_first():
    fixed = {"gamma": 0.3, "i0": 4.0, "population": 1e4}
    counts = [2, 1, 2, 3, 2, 3], [4, 8, 15, 30, 55, 100]
    small, large = (jsir.Series(range(6), y) for y in counts)
    objective = jsir.objective(jsir.sir(), small, fixed=fixed, method=jsir.Exact())
    expected = jsir.loglik(jsir.sir(), fixed | {"beta": 1.0}, large, method=jsir.Exact())
    assert objective.with_cases(large.cases)({"beta": 0.0}) == pytest.approx(float(expected))


@pytest.mark.slow
def test_optax_reaches_the_same_optimum(objective):
    optimiser = optax.adam(optax.exponential_decay(0.05, 3000, 0.01))

    def step(carry, _):
        updates, state = optimiser.update(jax.grad(lambda u: -objective(u))(carry[0]), carry[1])
        return (optax.apply_updates(carry[0], updates), state), None

    u = jax.lax.scan(step, (objective.start, optimiser.init(objective.start)), length=3000)[0][0]
    assert objective(u) == pytest.approx(float(jsir.maximise(objective).loglik), abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("method", [jsir.Gaussian(), jsir.Exact(), jsir.Particle(500)])
def test_every_likelihood_is_maximised_under_vmap(runs, method):
    stack, fixed = runs.to_stack()[:2], KNOWN
    if isinstance(method, jsir.Exact):
        counts = [4, 5, 5, 7, 9, 10, 4, 13, 9, 20], [3, 4, 6, 4, 8, 12, 11, 15, 22, 25]
        stack = [jsir.Series(range(10), y) for y in counts]
        fixed = {"gamma": 0.3, "i0": 4.0, "population": 1e4}
    objective = jsir.objective(jsir.sir(), stack[0], fixed=fixed, method=method)
    fits = jax.vmap(jsir.maximise)(
        jax.vmap(objective.with_cases)(np.array([s.cases for s in stack]))
    )
    table = jsir.Batch(stack).fit(jsir.sir(), fixed=fixed, method=method).to_pandas()
    allowed = (table["beta_upper"] - table["beta_lower"]) * (0.25 if method.random else 1e-4)
    assert fits.converged.all() and np.all(
        abs(fits.params["beta"] - table["beta"].values) < allowed.values
    )


@pytest.mark.slow
def test_a_spline_is_stationary_at_its_optimum():
    series = simulated(jsir.sir(transmission=jsir.Sinusoid(26)), SEASONAL, 234)
    model = jsir.sir(transmission=jsir.Seasonal(26))
    options = {
        "fixed": {n: SEASONAL[n] for n in ("gamma", "mu", "population")},
        "method": jsir.Gaussian(),
    }
    objective, fit = jsir.objective(model, series, **options), jsir.fit(model, series, **options)
    best = jax.jit(jsir.maximise)(objective)
    assert best.smoothness == pytest.approx(fit.details["smoothness"], rel=0.04)
    assert best.params["beta"] == pytest.approx(fit.params["beta"], rel=1e-3)
    score, kept = (
        ravel_pytree(jax.grad(objective)(best.position))[0],
        np.isfinite(np.diag(best.covariance)),
    )
    assert score[kept] @ best.covariance[np.ix_(kept, kept)] @ score[kept] < 1e-3


@pytest.mark.slow
def test_the_example():
    found = runpy.run_path(str(EXAMPLE))
    fits, draws = found["fits"], np.asarray(found["draws"])
    assert len(EXAMPLE.read_text().splitlines()) < 40 and fits.converged.all()
    errors = np.log(fits.params["beta"] / 2)
    assert_mean(errors, 0, bias=0.1 * errors.std())  # maximum likelihood's own, with 20 reports
    # With 20 reports and four parameters, as in a regression.
    reach = stats.t.ppf(0.975, 17) * np.sqrt(20 / 17 * fits.covariance[:, 0, 0])
    assert_coverage(np.abs(errors) < reach)
    sampled = jsir.sample(found["model"], found["series"], priors=found["priors"], **MATCH)
    sd = sampled.details["posterior_sd"]["beta"]
    sizes = np.array(
        [found["blackjax"].ess(x) for x in (draws[None], sampled.draws["posterior"]["beta"].values)]
    )
    assert (
        abs(draws.mean() - sampled.parameters["beta"].estimate) < Z * sd * np.sum(1 / sizes) ** 0.5
    )
