import json
import warnings

import jax
import numpy as np
import pytest
from helpers import OUTBREAK, assert_posterior, exact_hazard_loglik, simulated
from scipy import integrate, stats

import jsir
from jsir import priors
from jsir.models import Parameter, Space
from jsir.workflow._checks import conflicts, convergence
from jsir.workflow._summary import highest_density

CASES = np.array([4, 5, 5, 7, 9, 10, 4, 13, 9, 20, 18, 30])
REMOVALS = np.array([0, 1, 2, 2, 3, 5, 6, 4, 7, 9, 8, 14])
INFECTIOUS = 3 + np.cumsum(CASES - REMOVALS) - (CASES - REMOVALS)


@pytest.mark.parametrize(
    ("text", "law"),
    [
        ("uniform(1/6, 1/3)", stats.uniform(1 / 6, 1 / 6)),
        ("normal(1, 2)", stats.norm(1, 2)),
        ("normal(1, 2, -inf, 0)", stats.truncnorm(-np.inf, -0.5, 1, 2)),
        ("log-normal(0.5, 0.3)", stats.lognorm(0.3, scale=np.exp(0.5))),
        ("gamma(3, 2)", stats.gamma(3, scale=0.5)),
        ("beta(2, 5)", stats.beta(2, 5)),
    ],
)
def test_a_prior_keeps_its_law_on_the_unconstrained_scale(text, law):
    prior, u = priors.as_prior("x", text), np.linspace(-15, 15, 6001)
    space = Space({"x": Parameter(prior.lower, prior.upper, size=len(u))}, None)
    x = space.constrain(u)["x"]
    logs = jax.jit(lambda x, u: prior.log_density(x) + space.log_slopes(u))(x, u)
    cdf = integrate.cumulative_trapezoid(np.exp(logs), initial=0)
    np.testing.assert_allclose(cdf / cdf[-1], law.cdf(x), atol=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"beta": "unifrom(0,1)"}}, "did you mean 'uniform'"),
        ({"priors": {"beta": "uniform(1)"}}, "Write the prior for beta"),
        ({"priors": {"beta": "uniform(2,1)"}}, "must be below"),
        ({"priors": {"beta": "normal(1,0)"}}, "positive sd"),
        ({"priors": {"rho": "uniform(2,3)"}}, "no room for rho"),
        ({"priors": {"betta": "uniform(0,3)"}}, "did you mean 'beta'"),
        ({"priors": {"gamma": "uniform(0,3)"}, "generation": 1}, "both set and free"),
        ({"draws": 0}, "option `draws`"),
        ({"method": jsir.SI()}, "a likelihood"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(jsir.InputError, match=message):
        jsir.sample(jsir.sir(), jsir.Series(range(12), CASES, population=1e4), **options)


def test_highest_density_interval():
    draws = stats.gamma(2).ppf((np.arange(20_000) + 0.5) / 20_000)
    lower, upper = highest_density(draws)
    assert np.diff(stats.gamma(2).cdf([lower, upper]))[0] == pytest.approx(0.95, abs=1e-4)
    assert stats.gamma(2).pdf(lower) == pytest.approx(stats.gamma(2).pdf(upper), rel=0.02)


def test_bad_chains_get_a_status():
    good = np.random.default_rng(0).normal(size=(4, 1000))
    stuck = np.repeat(good[:, :25], 40, axis=1)
    assert not convergence({"x": good})[1]
    assert convergence({"x": good + np.arange(4)[:, None] / 2})[1][0].status == "not_converged"
    assert convergence({"x": stuck})[1][-1].status == "too_few_draws"
    assert convergence({"x": 0 * good})[1][0].status


def test_a_prior_that_the_data_reject_is_named():
    random = np.random.default_rng(0)
    heaped, peaked = 0.6 - random.exponential(0.003, 4000), 0.1 + abs(random.normal(0, 0.3, 4000))
    (problem,) = conflicts("beta", heaped, (0.1, 0.6), (heaped - 0.1) / 0.5, True)
    assert problem.status == "on_bound"
    assert not list(conflicts("beta", peaked, (0.1, 10), (peaked - 0.1) / 9.9, True))
    assert list(conflicts("beta", peaked + 5, (0, None), stats.norm.cdf(peaked + 5), False))


def test_the_command_gives_the_conjugate_posterior_to_arviz(command, csv, tmp_path):
    arviz = pytest.importorskip("arviz")
    rows = zip(np.arange("2020-03-01", "2020-03-13", dtype="M8[D]"), CASES, REMOVALS, strict=True)
    path = csv("date,cases,gone\n" + "".join(f"{t},{y},{r}\n" for t, y, r in rows))
    options = "sample --removals gone --population 5000 --set i0=3 --prior beta=gamma(3,20)"
    status, out, _ = command(f"{options} --prior gamma=beta(1,1) --out", tmp_path / "out", path)
    assert status == 0 and "R-hat" in out and "Prior for beta: gamma(3, 20)" in out

    (result,) = json.loads((tmp_path / "out/result.json").read_text())["results"]
    exposure = INFECTIOUS @ (4997 - np.cumsum(CASES) + CASES) / 5000
    laws = {
        "beta": stats.gamma(3 + CASES.sum(), scale=1 / (20 + exposure)),
        "gamma": stats.gamma(1 + REMOVALS.sum(), scale=1 / INFECTIOUS.sum()),
    }
    data = arviz.from_netcdf(tmp_path / "out/posterior.nc")
    sizes = arviz.ess(data)
    for name, law in laws.items():
        error = law.std() / float(sizes[name]) ** 0.5
        assert result["parameters"][name]["estimate"] == pytest.approx(law.mean(), abs=4.5 * error)
    assert result["status"] == "ok" and not result["warnings"]
    ours = result["details"]["diagnostics"]
    assert ours["rhat"][0] == pytest.approx(float(arviz.rhat(data)["beta"]), abs=1e-3)
    assert data["sample_stats"]["diverging"].dtype == bool
    assert data["posterior_predictive"]["cases"].shape == (4, 1000, 12)
    assert data["observed_data"]["cases"].values.tolist() == CASES.tolist()
    # With removals seen, each row's counts are Poisson given the rows before.
    beta, gamma = (data["posterior"][name].values[2, 7] for name in laws)
    infections = beta * INFECTIOUS * (4997 - np.cumsum(CASES) + CASES) / 5000
    terms = stats.poisson.logpmf([CASES, REMOVALS], [infections, gamma * INFECTIOUS]).sum(axis=0)
    np.testing.assert_allclose(data["log_likelihood"]["cases"].values[2, 7], terms)
    assert 0 < arviz.loo(data).p_loo < len(laws) + 1
    last = result["transmission"]["beta"][-1] * INFECTIOUS[-1] * (4997 - CASES[:-1].sum()) / 5000
    assert result["fitted"]["mean"][-1] == pytest.approx(last, abs=4.5 * (2 * last / 2000) ** 0.5)

    status, out, _ = command(
        f"{options} --prior gamma=beta(1,1) --draws 1000 --json --seed 1", path
    )
    assert json.loads(out)["results"][0]["parameters"] != result["parameters"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "shape", "error"),
    [
        (jsir.Trajectory(), jsir.Smooth(knots=4), 1e-6),  # which has a penalty
        (jsir.Gaussian(), jsir.Constant(), 1e-6),
        (jsir.Laplace(), jsir.Constant(), 0.3),  # which stays linearised about the fit
        (jsir.Particle(1000), jsir.Constant(), 1.5),
    ],
)
def test_the_pointwise_likelihoods_add_up(method, shape, error):
    arviz, model = pytest.importorskip("arviz"), jsir.sir(transmission=shape)
    truth = OUTBREAK | {"rho": 0.4}  # with more reported, the Laplace method drops the population
    series = simulated(jsir.sir(), truth, 14)
    series = series.with_cases(np.where(np.arange(14) == 4, np.nan, series.cases))
    fixed = {name: x for name, x in truth.items() if name != "beta"}
    options = {"fixed": fixed, "priors": {"beta": "normal(2, 0.2)"}, "draws": 100, "warmup": 50}
    found = jsir.sample(model, series, method=method, chains=2, **options)
    pointwise = found.draws["log_likelihood"]["cases"]
    assert pointwise.shape == (2, 100, 13) and 5 not in pointwise["time"]
    for place in ((0, 0), (1, 37), (1, 99)):
        drawn = {name: x.values[place] for name, x in found.draws["posterior"].items()}
        params = found.params | {name: drawn[name] for name in found.params.keys() & drawn}
        with warnings.catch_warnings(action="ignore", category=jsir.ResultWarning):
            whole = jsir.loglik(model, params, series, method=method, key=1)
        assert pointwise.values[place].sum() == pytest.approx(float(whole), abs=error)
    assert arviz.loo(arviz.from_datatree(found.draws)).n_data_points == 13


@pytest.mark.slow
def test_your_own_density_and_the_evidence_on_alpha():
    series = jsir.Series(range(12), CASES, removals=REMOVALS, population=5000)
    given = {"alpha": priors.density(lambda x: -2 * x, 0.2, 2), "beta": "gamma(1, 1)"}
    found = jsir.sample(jsir.sir(), series, priors=given, fixed={"i0": 3, "gamma": 0.2}, draws=4000)
    alpha = np.linspace(0.2, 2, 1801)
    exposure = INFECTIOUS ** alpha[:, None] @ (4997 - np.cumsum(CASES) + CASES) / 5000
    logs = alpha * (CASES @ np.log(INFECTIOUS)) - (1 + CASES.sum()) * np.log(1 + exposure)
    before, after = (
        np.exp(x - x.max()) / np.exp(x - x.max()).sum() for x in (-2 * alpha, logs - 2 * alpha)
    )
    mean = after @ alpha
    assert_posterior(found, "alpha", mean, np.sqrt(after @ (alpha - mean) ** 2))
    evidence = found.details["alpha_evidence"]
    assert np.log(evidence["bayes_factor"] * after[800] / before[800]) == pytest.approx(0, abs=0.3)
    short = jsir.sample(jsir.sir(), series, priors=given, fixed={"i0": 3, "gamma": 0.2}, draws=20)
    assert short.status != "ok"


def _ranks(model, laws, fixed, rows, process, method, simulated_with=None):
    """Simulation-based calibration (Talts et al. 2018): each truth's rank among its draws."""
    random, ranks = np.random.default_rng(0), []
    texts = {name: text for name, (text, _) in laws.items()}
    while len(ranks) < 200:
        truth = {name: law.rvs(random_state=random) for name, (_, law) in laws.items()}
        seed = int(random.integers(2**31))
        series = simulated(model, truth | fixed | (simulated_with or {}), rows, seed, process)
        if series.cases.any():  # a rule on the data alone leaves the ranks uniform
            options = {"priors": texts, "fixed": fixed, "chains": 1, "warmup": 100, "draws": 200}
            draws = jsir.sample(model, series, method=method, key=seed, **options).draws[
                "posterior"
            ]
            ranks.append([np.sum(draws[name].values[0, ::5] < truth[name]) for name in laws])
    uniform = (np.array(ranks) + random.uniform(size=np.shape(ranks))) / 41
    for column in uniform.T:
        assert stats.kstest(column, "uniform").pvalue > 1e-3
        squares = np.sum(stats.norm.ppf(column) ** 2)
        assert 5e-4 < stats.chi2(len(column)).cdf(squares) < 1 - 5e-4


@pytest.mark.slow
def test_calibration_of_the_trajectory():
    laws = {
        "beta": ("lognormal(0.7, 0.15)", stats.lognorm(0.15, scale=np.exp(0.7))),
        "i0": ("gamma(5, 0.25)", stats.gamma(5, scale=4)),
        "rho": ("beta(4, 3)", stats.beta(4, 3)),
        "phi": ("uniform(3, 30)", stats.uniform(3, 27)),
    }
    _ranks(jsir.sir(), laws, {"gamma": 1.0, "population": 5e3}, 10, jsir.ODE(), jsir.Trajectory())


@pytest.mark.slow
def test_calibration_of_the_exact_method():
    laws = {
        "beta": ("uniform(0.4, 1)", stats.uniform(0.4, 0.6)),
        "alpha": ("normal(0.75, 0.08)", stats.norm(0.75, 0.08)),
        "gamma": ("beta(6, 14)", stats.beta(6, 14)),
    }
    model, fixed = jsir.sir(errors=jsir.Binomial()), {"i0": 2, "population": 1e4}
    _ranks(model, laws, fixed, 10, jsir.PoissonSteps(), jsir.Exact(), {"rho": 1.0})


@pytest.mark.slow
def test_particle_mcmc_agrees_with_the_exact_posterior():
    cases, fixed = [1, 2, 2, 1, 0, 1], {"gamma": 0.6, "i0": 2, "population": 14}
    found = jsir.sample(
        jsir.sir(errors=jsir.Binomial()),
        jsir.Series(range(1, 7), cases),
        method=jsir.Particle(process=jsir.Hazard(0.5)),
        priors={"beta": "gamma(4, 2)", "rho": "beta(6, 3)"},
        fixed=fixed,
        draws=3000,
    )
    nodes, weights = np.polynomial.legendre.leggauss(18)
    grid = {"beta": np.exp(0.4 + 2 * nodes)[:, None], "rho": (1 + nodes) / 2}
    logs = np.vectorize(
        lambda beta, rho: exact_hazard_loglik(fixed | {"beta": beta, "rho": rho}, cases, 2, False)
    )(**grid)
    mass = np.exp(logs) * np.outer(weights, weights) * stats.beta(6, 3).pdf(grid["rho"])
    mass *= stats.gamma(4, scale=0.5).pdf(grid["beta"]) * grid["beta"]
    for name, x in grid.items():
        mean = np.sum(mass * x) / mass.sum()
        assert_posterior(found, name, mean, np.sqrt(np.sum(mass * (x - mean) ** 2) / mass.sum()))
    assert found.status == "ok" and found.details["loglik_variance"] < 3


@pytest.mark.slow
def test_renewal_chains_cover_the_truth():
    process = jsir.Renewal(0.25)
    series = simulated(jsir.sir(), OUTBREAK, 20, process=process)
    fixed = {name: OUTBREAK[name] for name in ("gamma", "population", "phi")}
    method = jsir.Particle(process=process)
    found = jsir.sample(jsir.sir(), series, method=method, fixed=fixed)
    assert (found.method, found.status) == ("renewal", "ok")
    assert abs(found.parameters["R0"].estimate - 2) < 4.5 * found.details["posterior_sd"]["R0"]
