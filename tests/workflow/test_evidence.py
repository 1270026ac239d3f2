"""Probes, AIC, the benchmarks, and disagreements."""

import json

import jax.random as jr
import numpy as np
import pytest
from helpers import OUTBREAK, SEASONAL, Z, assert_coverage, simulated

import jsir
from jsir.models import prepare
from jsir.workflow import probes_at
from jsir.workflow._disagreement import disagreements
from jsir.workflow._evidence import benchmarks
from jsir.workflow._probe import _features

WAVES = jsir.sir(transmission=jsir.Sinusoid(26))
KNOWN = {name: SEASONAL[name] for name in ("gamma", "mu", "population")}


def test_the_benchmarks_match_those_published_for_polio(shared):
    series = jsir.read(shared("polio_wisconsin.csv"), start=1932.4, end=1953.1)
    assert benchmarks(series)["loglik"].round(1).tolist() == [-1036.2, -822.1]


def test_the_log_arma_wins_only_where_reports_follow_each_other():
    counts = np.random.default_rng(0).poisson(50, 120)
    waves = np.round(counts * (1.2 + np.sin(np.arange(120) / 3)))
    flat, wavy = (benchmarks(jsir.Series(range(120), y))["aic"] for y in (counts, waves))
    assert flat[0] < flat[1] + 10 and wavy[1] < wavy[0] - 100


def test_the_benchmarks_know_how_long_a_row_is():
    counts = np.random.default_rng(0).poisson(500, 40).astype(float)
    pooled = np.concatenate([counts[:20], [counts[20:24].sum()], counts[24:]])
    times = np.delete(np.arange(1.0, 41), [20, 21, 22])
    whole = benchmarks(jsir.Series(range(1, 41), counts))["loglik"]
    coarser = benchmarks(jsir.Series(times, pooled, duration=np.diff(times, prepend=0)))["loglik"]
    assert (coarser > whole).all()  # three reports fewer to explain, and no outlier


def test_every_model_is_checked_before_any_is_fitted():
    models, series = {"sir": jsir.sir(), "seir": jsir.seir()}, jsir.Series(range(9), range(9))
    with pytest.raises(jsir.InputError, match="seir: With a latent period"):
        jsir.compare(models, series, fixed={"population": 1e3}, generation=2.0)


@pytest.mark.slow
def test_a_fit_that_also_scores_removals_has_no_aic():
    series = jsir.Series(
        range(1, 9), [4, 5, 5, 7, 9, 10, 14, 15], removals=[1, 2, 2, 3, 4, 5, 5, 8]
    )
    known, methods = {"gamma": 0.3, "i0": 4, "population": 1e4}, [jsir.Exact(), jsir.Trajectory()]
    exact, trajectory = jsir.compare(jsir.sir(), series, fixed=known, methods=methods)
    assert "aic" in trajectory.details and "aic" not in exact.details
    assert any("removals too" in text for text in exact.warnings)


def test_the_features_of_a_series():
    counts = np.array([0, 1, 9, 20, 6, 0, 0, 0, 0, 2, 30, 3, 0, 1, 0, 0, 0.0])[:, None]
    found = {name: x[0] for name, x in _features(counts, np.arange(17)).items()}
    assert list(found.values()) == [72, 30, 10, 2, 0, 2, 9]


@pytest.mark.optimised
def test_the_spectral_test_rejects_a_true_model_one_time_in_twenty_and_a_false_one_often():
    truth, process = SEASONAL | {"imports": 1.0}, jsir.Hazard(0.25)
    method = jsir.Spectral(process=process)

    def p_values(params, count):
        runs = jsir.simulate(WAVES, params, range(1, 79), key=1, process=process, replicates=count)
        given, keys = prepare(WAVES, truth, runs.series), jr.split(jr.key(2), count)
        each = zip(runs.to_stack(), keys, strict=True)
        return np.array([probes_at(method, *given, *x, 199)["spectrum_p_value"] for x in each])

    assert_coverage(p_values(truth, 200) > 0.05)
    assert np.mean(p_values(truth | {"amplitude": 0.05}, 200)[:20] <= 0.05) > 0.5


def _result(method, r0, status=None, **parameters):
    values = {name: jsir.Estimate(x) for name, x in parameters.items()}
    values["R0"] = jsir.Estimate(r0, 0.9 * r0, 1.1 * r0)
    problems = [jsir.Problem("Doubt.", status)] * bool(status)
    return jsir.Result("town", method, "day", problems, parameters=values)


@pytest.mark.parametrize(
    ("low", "high", "cause"),
    [
        (_result("gaussian", 13), _result("si", 26), "ratio of cases to births changes"),
        (_result("si", 13, gamma=0.1), _result("s", 26, gamma=0.05), "generation is longer in s"),
        (_result("particle", 13, "misfit"), _result("gaussian", 26), "particle is misfit"),
        (_result("tsir", 13), _result("gradient", 26), "exactly one step"),
        (_result("particle", 13), _result("gaussian", 26, alpha=0.9), "exponent of gaussian"),
        (_result("trajectory", 2), _result("gaussian", 3), "leaves out chance"),
    ],
)
def test_a_disagreement_gets_its_likely_cause(low, high, cause):
    disagreements([high, low], jsir.measles("London"))
    (text,) = low.details["disagreements"]
    assert cause in text and high.details["disagreements"] == [text]


def test_intervals_that_meet_are_no_disagreement():
    results = [_result("gaussian", 13), _result("si", 15)]
    disagreements(results, jsir.measles("London"))
    assert not any(result.details for result in results)


@pytest.mark.slow
@pytest.mark.parametrize("method", [jsir.TSIR(), jsir.Gradient()], ids=lambda x: x.name)
def test_a_regressions_interval_shows_that_a_changing_rho_hides_the_level(method):
    london, model = jsir.measles("London"), jsir.sir(transmission=jsir.Sinusoid())
    truth = {"beta": 26 / 14, "gamma": 1 / 14, "amplitude": 0.2, "s0": 1e5, "i0": 300.0}
    rho = 0.33 + 0.24 * np.sin(np.linspace(0, np.pi, len(london))) ** 2
    truth |= {"phi": 100.0, "noise": 0.3, "imports": 1.0}
    runs = jsir.simulate(model, truth, london.with_columns(rho=rho), key=1, replicates=12)
    stack = [london.with_cases(np.asarray(y), str(k)) for k, y in enumerate(runs.cases)]
    fits = jsir.Batch(stack).fit(jsir.sir(), method=method, generation="14d")
    table = fits.to_pandas()
    assert table["R0"].median() < 20  # the regression's own estimate is far too low
    assert_coverage((table["R0_lower"] < 26) & (table["R0_upper"] > 26))
    assert any("slow changes are left out" in text for fit in fits for text in fit.warnings)


@pytest.mark.slow
def test_models_are_weighed_and_probed_in_the_command(command, csv, tmp_path):
    path = csv(simulated(WAVES, SEASONAL, 156).to_pandas().to_csv(index=False))
    known = f"--population 5e6 --generation 1 --period 26 --set mu={SEASONAL['mu']}"
    status, out, _ = command(
        f"compare --models constant,sir/sinusoid {known} --out", tmp_path / "a", path
    )
    constant, seasonal = results = jsir.load(tmp_path / "a")
    assert status == 0 and results.to_pandas()["model"].tolist() == ["constant", "sir/sinusoid"]
    assert seasonal.details["aic"] == pytest.approx(2 * (8 - seasonal.loglik))
    assert seasonal.details["aic"] < min(
        constant.details["aic"], *seasonal.details["benchmarks"]["aic"]
    )
    assert "log-ARMA" in out and "log-ARMA" in (tmp_path / "a/report.html").read_text()

    def probed(shape):
        """The data have no noise on β, and a free one could stand in for the season."""
        options = f"fit --probe --method gaussian --set noise=0 --transmission {shape} {known}"
        return json.loads(command(options, "--json", "--out", tmp_path / shape, path)[1])[
            "results"
        ][0]

    assert probed("sinusoid")["details"]["spectrum_p_value"] > 0.01
    assert any("unlike the data" in text for text in probed("constant")["warnings"])
    assert "fade-outs" in (tmp_path / "constant/report.html").read_text()


@pytest.mark.slow
def test_each_model_takes_the_parameters_that_it_has():
    series, known = simulated(jsir.sir(), OUTBREAK, 20), {"population": 1e5, "sigma": 2.5}
    models = {"sir": jsir.sir(), "seir": jsir.seir()}
    sir, seir = jsir.compare(models, series, fixed=known, generation=1.0)
    assert sir.params["gamma"] == 1 and seir.params["gamma"] == pytest.approx(1 / 0.6)
    estimate, lower, upper, _ = sir.parameters["R0"]
    assert abs(estimate - 2) < Z * (upper - lower) / 3.92 and "aic" in seir.details
    with pytest.raises(jsir.InputError, match="sigam"):
        jsir.compare(models, series, fixed=known | {"sigam": 1.0}, generation=1.0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"method": jsir.Particle(), "generation": 1.0},
        {"method": jsir.Profiling(), "generation": 1.0},
        {"method": jsir.Laplace(), "generation": "gamma(1,1)"},
    ],
    ids=lambda x: x["method"].name,
)
def test_every_kind_of_fit_can_be_probed(options):
    series = simulated(jsir.sir(), OUTBREAK, 20)
    fit = jsir.fit(jsir.sir(), series, fixed={"population": 1e5}, **options)
    right, wrong = jsir.probe(fit), jsir.probe(fit, params={"beta": 4.0})
    assert right.details["probes"]["p_value"].min() > 0.01
    # Few of the faster runs last as long as the data, which bounds each probe's p-value.
    assert any("unlike the data" in text for text in wrong.warnings)
