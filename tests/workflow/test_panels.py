"""Series that share or pool parameters."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import Z, assert_mean
from jax.flatten_util import ravel_pytree
from scipy import optimize, stats

import jsir
from jsir.estimate import consensus
from jsir.studies import Tally, pooled_outbreaks

MODEL = jsir.sir(transmission=jsir.Constant())
TRUTH = {"gamma": 0.5, "i0": 40.0, "rho": 0.5, "phi": 20.0}
OPTIONS = {"method": jsir.Trajectory(), "fixed": {"gamma": 0.5}}


def outbreaks(count, spread=0.1, people=2e4, process=None, key=0):
    """Of different lengths."""
    betas, stack = np.exp(spread * np.random.default_rng(key).normal(size=count)), []
    for k, beta in enumerate(betas):
        blank = jsir.Series(np.arange(1, 25), np.nan, population=people)
        run = jsir.simulate(
            MODEL, TRUTH | {"beta": beta}, blank, key=100 * key + k, process=process or jsir.ODE()
        )
        rows = 24 - k % 3
        stack.append(
            jsir.Series(blank.times[:rows], run.cases[0, :rows], population=people, name=f"s{k}")
        )
    return stack


def test_the_rounds_reach_the_restricted_likelihood_of_a_linear_model():
    """With one shared and one pooled coordinate, against the dense model of all the series."""
    random, count = np.random.default_rng(1), 8
    roots = random.normal(size=(count, 2, 2)) + 3 * np.eye(2)
    information = roots @ roots.mT
    own = np.column_stack([0.3 * random.normal(size=count), 2 + random.normal(size=count)])
    sites = consensus.Site(own, 0 * own, information, np.ones(count, bool))
    structure = consensus.Structure(np.array([[0.0, 1.0]]), None, np.array(0.0), np.zeros(2))
    law = consensus.first_law(structure, sites)[0]
    for _ in range(15):
        law, _, priors = consensus.next_law(structure, law, sites)

    def dense(log_spread):
        weights = np.linalg.inv(np.linalg.inv(information) + np.diag([0, np.exp(2 * log_spread)]))
        mean = np.linalg.solve(weights.sum(0), np.einsum("kij,kj->i", weights, own))
        squares = np.einsum("ki,kij,kj->", own - mean, weights, own - mean)
        volume = np.linalg.slogdet(weights)[1].sum() - np.linalg.slogdet(weights.sum(0))[1]
        prior = stats.halfcauchy.logpdf(np.exp(log_spread)) + log_spread
        return (squares - volume) / 2 - prior, mean, np.linalg.inv(weights.sum(0))

    best = optimize.minimize_scalar(lambda x: dense(x)[0], (-1, 1)).x
    _, mean, covariance = dense(best)
    assert law.scales[0] == pytest.approx(best, abs=1e-3)
    np.testing.assert_allclose(law.mean, mean, atol=1e-4)
    np.testing.assert_allclose(law.covariance, covariance, rtol=3e-3)
    # Under its prior, each series has the shared coordinate's estimate and variance.
    variances = np.linalg.inv(information + priors.precision)
    pulls = priors.slope + np.einsum("kij,kj->ki", information, own - priors.centre)
    np.testing.assert_allclose(
        (priors.centre + np.einsum("kij,kj->ki", variances, pulls))[:, 0], mean[0], atol=1e-4
    )
    np.testing.assert_allclose(variances[:, 0, 0], covariance[0, 0], rtol=3e-3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"share": "rho", "pool": "rho"}, "both shared and pooled"),
        ({"share": "gamma"}, "gamma is set"),
        ({"pool": "R0"}, "R0 follows from the parameters.*beta"),
        ({"pool": "betta"}, "no parameter 'betta'"),
        ({"pool": "beta", "method": jsir.SI()}, "Only a likelihood"),
    ],
)
def test_what_cannot_be_tied_is_refused(options, words):
    stack = [jsir.Series(range(1, 9), [3, 9, 20, 41, 50, 33, 20, 8], population=1e3)] * 2
    with pytest.raises(jsir.InputError, match=words):
        jsir.Batch(stack).fit(MODEL, **OPTIONS | options)
    with pytest.raises(jsir.InputError, match="several series"):
        jsir.fit(MODEL, stack[0], **OPTIONS, share="rho")


@pytest.mark.slow
def test_shared_parameters_are_at_the_joint_optimum_with_its_curvature():
    stack, options = outbreaks(5, spread=0), OPTIONS | {"share": ["beta", "rho"]}
    fits, panel = jsir.Batch(stack).fit(MODEL, **options), jsir.objective(MODEL, stack, **options)
    start, unravel = ravel_pytree(panel.start)
    both = jax.jit(jax.value_and_grad(lambda x: -panel(unravel(x))))
    best = optimize.minimize(both, start, jac=True, method="BFGS", options={"gtol": 1e-4})
    params, total = panel.constrain(unravel(best.x)), sum(fit.loglik for fit in fits)
    assert total == pytest.approx(-best.fun, abs=2e-3) == fits[0].details["panel"]["loglik"]
    steps = 1e-4 * np.eye(len(start))
    curvature = np.array([both(best.x + h)[1] - both(best.x - h)[1] for h in steps]) / 2e-4
    error = unravel(np.diag(np.linalg.inv(curvature)) ** 0.5)["beta"].item()
    for k, fit in enumerate(fits):
        assert fit.status == "ok" and fit.parameters["R0"] == fits[0].parameters["R0"]
        estimate, lower, upper, _ = fit.parameters["beta"]
        assert abs(np.log(estimate / params["beta"][k])) < 0.02 * error
        # The other series count by their expected information, and not the observed.
        assert np.log(upper / lower) / 3.92 == pytest.approx(error, rel=0.1)
        alone = jsir.loglik(MODEL, fit.params, stack[k], method=jsir.Trajectory())
        assert fit.loglik == pytest.approx(float(alone), abs=1e-6)

    cases = np.array([np.pad(x.cases, (0, 24 - len(x)), constant_values=np.nan) for x in stack])
    found = jax.jit(jax.vmap(lambda y: jsir.maximise(panel.with_cases(y))))(
        np.array([cases, cases[[3, 4, 2, 0, 1]]])
    )
    assert found.converged.all()
    np.testing.assert_allclose(found.loglik, total, atol=2e-3)
    np.testing.assert_allclose(found.covariance[:, 0, 0] ** 0.5, error, rtol=0.1)
    np.testing.assert_allclose(ravel_pytree(panel.unconstrain(params))[0], best.x, atol=1e-8)


@pytest.mark.slow
def test_bad_series_are_left_out_and_change_nothing(command, tmp_path):
    good = outbreaks(8)
    fast = jsir.simulate(
        MODEL, TRUTH | {"beta": 6.0, "i0": 1.0}, good[0], key=9, process=jsir.ODE()
    )
    counts = {"zeros": 0 * good[0].cases, "fast": fast.cases[0], "few": good[0].cases[:3]}
    counts |= {x.name: x.cases for x in good} | {"typo": ["12", "x7", *good[0].cases[2:]]}
    rows = [(name, t + 1, y) for name, x in counts.items() for t, y in enumerate(np.asarray(x))]
    pd.DataFrame(rows, columns=["town", "time", "cases"]).to_csv(
        file := tmp_path / "towns.csv", index=False
    )
    words = f"fit {file} --by town --population 2e4 --set gamma=0.5 --method trajectory"
    words += f" --pool beta --share rho --out {tmp_path / 'fit'}"
    assert "beta_spread" in command(words)[1]
    fits = {fit.series: fit for fit in jsir.load(tmp_path / "fit")}
    statuses = {name: fit.status for name, fit in fits.items() if fit.status != "ok"}
    assert statuses == dict.fromkeys(("zeros", "few", "typo"), "bad_input") | {"fast": "left_out"}
    assert fits["fast"].parameters["beta"].estimate > 3 and "panel" not in fits["fast"].details
    for fit in jsir.Batch(good).fit(MODEL, **OPTIONS, pool="beta", share="rho"):
        for name in ("beta", "rho", "beta_mean", "beta_spread"):
            np.testing.assert_allclose(
                fits[fit.series].parameters[name][:3], fit.parameters[name][:3], rtol=2e-3
            )
    assert "Shared and pooled" in (tmp_path / "fit" / "report.html").read_text()
    again = json.loads(command(f"{words} --json")[1])["results"]
    assert again[3]["parameters"]["rho"]["estimate"] == fits["s0"].parameters["rho"].estimate
    assert jsir.forecast(fits["s0"], 2, draws=20).forecast["upper"][0] < 0.2 * good[0].cases.max()


@pytest.mark.slow
def test_series_that_differ_in_a_shared_parameter_are_doubted():
    fits = jsir.Batch(outbreaks(4, spread=0.3)).fit(MODEL, **OPTIONS, share="beta")
    assert all(fit.status == "misfit" for fit in fits)
    assert any("differ in beta" in text for text in fits[0].warnings)


@pytest.mark.slow
@pytest.mark.parametrize("tie", ["share", "pool"])
def test_a_phase_is_tied_round_the_season(tie):
    """Half a season from the origin, the series' own phases fall at both ends of their range."""
    model, stack = jsir.sir(transmission=jsir.Sinusoid(52)), []
    known = {"beta": 0.6, "gamma": 0.5, "i0": 500.0, "rho": 0.5, "population": 1e12}
    for k, phase in enumerate([25.8, 26.2, 25.9, 26.1, 25.7, 26.3]):
        truth = known | {"amplitude": 0.3, "phase": phase, "phi": 20.0}
        runs = jsir.simulate(model, truth, np.arange(1, 61), key=k, process=jsir.ODE())
        stack += runs.to_stack()
    fits = jsir.Batch(stack).fit(model, method=jsir.Trajectory(), fixed=known, **{tie: "phase"})
    assert all("panel" in fit.details for fit in fits)
    estimate, lower, upper, _ = fits[0].parameters["phase_mean" if tie == "pool" else "phase"]
    assert abs(abs(estimate) - 26) < upper - lower < 1
    assert tie == "share" or 0.1 < fits[0].parameters["phase_spread"].estimate < 0.6


@pytest.mark.slow
def test_a_series_without_a_partner_is_fitted_alone():
    stack = [outbreaks(1)[0], jsir.Unreadable("other", "Its counts are no numbers.")]
    fits = jsir.Batch(stack).fit(MODEL, **OPTIONS, share="beta")
    assert [fit.status for fit in fits] == ["left_out", "bad_input"] and fits[0].parameters
    with pytest.raises(jsir.InputError, match="no numbers"):
        jsir.objective(MODEL, stack, **OPTIONS, share="beta")


@pytest.mark.slow
def test_the_likelihoods_agree_on_a_panel():
    stack = outbreaks(8, process=jsir.Hazard())
    options = {"fixed": {"gamma": 0.5}, "pool": "beta", "share": ["rho", "phi"]}
    methods = jsir.Gaussian(), jsir.Laplace(), jsir.Particle(500)
    first, *others = (jsir.Batch(stack).fit(MODEL, method=x, **options) for x in methods)
    pure = jsir.maximise(jsir.objective(MODEL, stack, method=methods[2], **options)).params
    for name in ("beta", "rho", "phi", "beta_mean", "beta_spread"):
        estimate, lower, upper, _ = first[0].parameters[name]
        for fits in others:
            assert all(fit.status == "ok" for fit in fits)
            assert fits[0].parameters[name].estimate == pytest.approx(
                estimate, abs=(upper - lower) / 5
            )
        assert name not in pure or pure[name][0].item() == pytest.approx(
            estimate, abs=(upper - lower) / 5
        )


@pytest.mark.slow
def test_the_sampler_draws_from_the_objectives_density():
    """Against importance sampling of the pure objective, whose coordinates are other ones."""
    stack = [x.with_cases(np.where(x.times > 10, np.nan, x.cases)) for x in outbreaks(3, 0.2)]
    fixed = {"gamma": 0.5, "phi": 20.0, "rho": 0.5}
    options = {"method": jsir.Trajectory(), "fixed": fixed, "pool": "beta", "share": "i0"}
    fits = jsir.Batch(stack).sample(MODEL, **options, draws=2000)
    draws = [fit.draws["posterior"] for fit in fits]
    assert all(fit.status == "ok" for fit in fits) and draws[0]["i0"].equals(draws[2]["i0"])

    panel, random = jsir.objective(MODEL, stack, priors={}, **options), np.random.default_rng(0)
    seen = np.log([*(x["beta"].values.ravel() for x in draws), draws[0]["i0"].values.ravel() / 2e4])
    own, spread = (
        stats.multivariate_t(seen.mean(axis=1), 1.5 * np.cov(seen), 5),
        stats.t(4, -1.5, 1.2),
    )
    x, scales = own.rvs(60_000, random), spread.rvs(60_000, random)
    centre = stats.t(4, x[:, :3].mean(axis=1), np.exp(scales) / 3**0.5)
    means = centre.rvs(random_state=random)
    u = {"beta": (x[:, :3] - means[:, None]) / np.exp(scales)[:, None], "i0": x[:, 3]}
    heights = jax.lax.map(panel, u | {"beta_mean": means, "beta_spread": scales}, batch_size=64)
    logs = heights - 3 * scales - own.logpdf(x) - spread.logpdf(scales) - centre.logpdf(means)
    weights = np.exp(np.nan_to_num(logs - np.nanmax(logs), nan=-np.inf))
    size = 1 / (
        weights @ weights / weights.sum() ** 2
        + 1 / fits[0].details["diagnostics"]["ess_bulk"].min()
    )
    values = jax.vmap(panel.constrain)(u | {"beta_mean": means, "beta_spread": scales})
    for name, reference in (
        ("beta", values["beta"][:, 0]),
        ("i0", values["i0"][:, 0]),
        ("beta_spread", np.exp(scales)),
    ):
        mean = np.average(reference, weights=weights)
        sd = np.average((reference - mean) ** 2, weights=weights) ** 0.5
        assert abs(fits[0].parameters[name].estimate - mean) < Z * sd / size**0.5
        assert name == "beta_spread" or draws[0][name].std() == pytest.approx(sd, rel=Z / size**0.5)


@pytest.mark.slow
@pytest.mark.parametrize("method", [jsir.Laplace(), jsir.Particle(128)])
def test_other_likelihoods_are_sampled_near_their_fit(method):
    stack, fixed = outbreaks(3, process=jsir.Hazard()), {"gamma": 0.5, "phi": 20.0, "i0": 40.0}
    options = {"method": method, "fixed": fixed, "pool": "beta", "share": "rho"}
    drawn = jsir.Batch(stack).sample(MODEL, **options, draws=200, warmup=60, chains=2)[0]
    fitted = jsir.Batch(stack).fit(MODEL, **options | {"method": jsir.Gaussian()})[0]
    for name in ("beta", "rho"):
        estimate, lower, upper, _ = fitted.parameters[name]
        np.testing.assert_allclose(
            drawn.parameters[name][:3], [estimate, lower, upper], atol=(upper - lower) / 4
        )


@pytest.mark.slow
def test_a_common_drift_is_found_beside_each_series_own():
    days, stack, truths = np.arange(1, 81), [], []
    common = jsir.Custom(lambda t, p: p["beta"] * jax.numpy.exp(0.3 * jax.numpy.sin(t / 8)))
    truth = {"beta": 0.25, "gamma": 0.25, "drift": 0.05, "i0": 100, "rho": 0.5, "phi": 10}
    blank = jsir.Series(days, np.nan, population=1e9)
    runs = jsir.simulate(
        jsir.sir(transmission=jsir.Drift(common)), truth, blank, key=1, replicates=8
    )
    for k, cases in enumerate(np.asarray(runs.cases)):  # half of them begin later
        first = 10 * (k % 2)
        stack.append(jsir.Series(days[first:], cases[first:], name=str(k)))
        truths.append(np.exp(0.3 * np.sin(days / 8) + runs.states["drift"][k])[first:])
    batch = jsir.Batch(stack)
    alone = batch.fit(jsir.sir(transmission=jsir.Drift()), generation=4)
    together = batch.fit(
        jsir.sir(transmission=jsir.Drift(jsir.Smooth())), generation=4, share="shape"
    )

    def errors(fits):
        each = zip(fits, truths, strict=True)
        return [np.mean((fit.transmission["effective"] - x) ** 2) ** 0.5 for fit, x in each]

    assert all(fit.status == "ok" for fit in together), [fit.warnings for fit in together]
    assert np.mean(errors(together)) < 0.75 * np.mean(errors(alone))
    tables = [fit.transmission for fit in together]
    covered = [
        x.between(t["effective_lower"], t["effective_upper"]).mean()
        for t, x in zip(tables, map(pd.Series, truths), strict=True)
    ]
    assert_mean(covered, 0.95, bias=0.04)


@pytest.mark.slow
def test_the_study_of_pooled_outbreaks():
    found = Tally(10, settings=["300"]).carry_out(pooled_outbreaks).measures
    found = found.set_index(["method", "measure"])["value"]
    for method in ("pooled", "shared"):
        assert found[method, "RMSE of log beta"] < 0.75 * found["alone", "RMSE of log beta"]
        assert 0.9 < found[method, "coverage of beta"] < 0.99
