"""The automatic choice, comparisons, and inspection."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
from helpers import OUTBREAK, SEASONAL, Z, simulated

import jsir
from jsir.models import outline_of
from jsir.outline import Given
from jsir.workflow import _checked, choose, suitable

KNOWN = {"gamma": 1.0, "population": 1e5}
HUMP = np.array([1, 3, 9, 20, 30, 22, 10, 4, 2, 1.0])
WAVES = np.tile(HUMP, 30)


def chosen(series, fixed):
    given = Given.of(outline_of(jsir.sir(), series), series, fixed, [])
    return choose(jsir.Auto(), jsir.sir(), series, given, any_kind=True)


def recurrent(cases, **columns):
    return jsir.Series(5 * np.arange(len(cases)), cases, time_unit="week", **columns)


@pytest.mark.parametrize(
    ("series", "method", "freed", "why"),
    [
        (jsir.Series(range(10), 5 * HUMP), "gaussian", [], "chance shapes"),
        (jsir.Series(range(10), 300 * HUMP), "trajectory", [], "300 cases or more"),
        (jsir.Series(range(10), 5.1 * HUMP), "trajectory", [], "not whole"),
        (jsir.Series(range(10), HUMP // 4), "particle", [], "under 5 cases"),
        (jsir.Series(range(10), HUMP, removals=1), "exact", [], "removals"),
        (recurrent(20 * WAVES, births=900, population=1e6), "gaussian", [], "ample"),
        (recurrent(WAVES // 5, births=9, population=1e4), "branching", ["imports"], "fade out 29"),
        (recurrent(WAVES[:100] // 5, births=9, population=1e4), "particle", ["imports"], "out 9"),
        (recurrent(20 * WAVES, births=900), "si", [], "not the population"),
        (recurrent(np.tile(WAVES, 9), births=90, population=1e5), "si", [], "2,700 reports"),
        (recurrent(20 * WAVES, population=1e6), "laplace", [], "waves"),
        (recurrent(500 + 30 * WAVES, population=1e6), "laplace", [], "waves"),
    ],
)
def test_the_choice_follows_the_data(series, method, freed, why):
    choice = chosen(series, {"gamma": 0.2})
    assert (choice.method.name, list(choice.free)) == (method, freed) and why in choice.reason
    assert not choice.problems


@pytest.mark.parametrize(("fixed", "status"), [({}, "no_births"), ({"gamma": 1, "rho": 0.5}, None)])
def test_waves_that_cannot_be_a_drift_have_their_births_estimated(fixed, status):
    choice = chosen(recurrent(20 * WAVES, population=1e6), fixed)
    assert choice.free == ["mu"] and [p.status for p in choice.problems] == [status]


def test_one_long_outbreak_does_not_recur():
    bell = jsir.Series(
        range(110), np.round(900 / np.cosh(np.arange(-55, 55) / 15) ** 2), time_unit="week"
    )
    assert "one outbreak" in chosen(bell, {"mu": 1e-4}).reason


def test_tsir_is_compared_as_a_rate():
    (fit,) = jsir.compare(jsir.sir(), jsir.measles(), methods=[jsir.TSIR()], generation="13d")
    beta = fit.parameters["R0"].estimate * (1 / 13 + fit.params["mu"])
    for value in (fit.params["beta"], fit.transmission["beta"].mean(), fit.season["mean"].mean()):
        assert value == pytest.approx(beta, rel=0.005)


def test_particles_take_over_from_a_gaussian_fit_that_they_contradict(monkeypatch):
    real, guides = _checked._gaps, []

    def particles(group, *rest):
        guides.append(guide := group.result(0))
        name = group.objectives.method.name
        group.context.outcomes[0] = jsir.Result("", name, None, [], parameters=guide.parameters)

    monkeypatch.setattr(_checked, "_gaps", lambda *arguments: real(*arguments) - [8, 0])
    monkeypatch.setattr(_checked, "fit_with_particles", particles)
    fit = jsir.fit(jsir.sir(), simulated(jsir.sir(), OUTBREAK, 20), fixed=KNOWN)
    assert fit.method == "particle" and "took over" in fit.details["choice"]
    assert fit.details["gaussian_fit"]["loglik"] == guides[0].loglik


def test_a_fit_whose_check_is_refused_is_kept_and_doubted(monkeypatch):
    def refuse(*arguments):
        raise jsir.InputError("It has no such process.")

    monkeypatch.setattr(_checked, "_gaps", refuse)
    fit = jsir.fit(jsir.sir(), simulated(jsir.sir(), OUTBREAK, 20), fixed=KNOWN)
    assert fit.method == "gaussian" and fit.status == "filters_disagree"
    assert "no such process" in fit.warnings[-1]


@pytest.mark.slow
def test_low_counts_end_in_a_particle_fit():
    cases = [1, 2, 5, 9, 14, 22, 25, 21, 16, 11, 8, 6, 5, 3, 2, 1, 0, 1, 0]
    fit = jsir.fit(
        jsir.sir(), jsir.Series(range(19), cases), fixed={"gamma": 0.5, "population": 200}
    )
    assert fit.method == "particle" and "low_counts, so the particle" in fit.details["choice"]


def test_the_methods_that_suit():
    def names(series, **fixed):
        return {method.name for method in suitable(jsir.sir(), series, fixed, [])}

    assert names(jsir.Series(range(10), 5 * HUMP)) == {"trajectory", "gaussian", "particle"}
    assert names(jsir.measles(), gamma=1 / 13) == {"gaussian", "si", "tsir", "gradient"}


@pytest.mark.slow
def test_a_comparison_keeps_the_methods_that_work(command, csv, tmp_path):
    path = csv(simulated(jsir.sir(), OUTBREAK, 20).to_pandas().to_csv(index=False))
    options = "compare --methods trajectory,gaussian,si --population 1e5 --generation 1 --out"
    status, out, err = command(options, tmp_path / "out", path)
    table = jsir.load(tmp_path / "out").to_pandas().set_index("method")
    assert status == 0 and table["status"].tolist() == ["ok", "ok", "bad_input"]
    assert "Seconds" in out and "si: Without births" in err and (table["seconds"] > 0).all()
    assert (
        table.loc["gaussian", "R0_lower"]
        < table.loc["trajectory", "R0"]
        < table.loc["gaussian", "R0_upper"]
    )
    assert (tmp_path / "out/fit.png").stat().st_size


@pytest.mark.slow
def test_a_comparison_has_one_scale():
    series = simulated(jsir.sir(transmission=jsir.Sinusoid(26)), SEASONAL | {"phi": 50.0}, 234)
    known = {name: SEASONAL[name] for name in ("gamma", "mu", "population")}
    results = jsir.compare(jsir.sir(transmission=jsir.Seasonal(26)), series, fixed=known)
    assert [r.method for r in results] == ["gaussian", "si", "tsir", "gradient"]
    for r in results:
        estimate, lower, upper, _ = r.parameters["beta"]
        assert abs(np.log(estimate / SEASONAL["beta"])) < Z * np.log(upper / lower) / 3.92
        assert r.transmission["beta"].mean() == pytest.approx(estimate, rel=0.01)
        # Endemic, so each case leads to one more. The logarithm of I changes by 4 at most.
        assert r.transmission["effective"].mean() == pytest.approx(1, abs=0.15)


def test_inspect_names_what_is_odd_and_what_to_run(command, csv):
    rows = [("Leeds", k, 5 * y) for k, y in enumerate(HUMP, 1)] + [("York", 1, 1), ("York", 2, 0)]
    rows[1] = "Leeds", 2, 9000
    path = csv(
        pd.DataFrame(rows[:-4] + rows[-3:], columns=["town", "week", "deaths"]).to_csv(index=False)
    )
    status, out, _ = command("inspect", path)
    assert status == 0 and "time 2, 9000, is far above" in out and "1 absent rows" in out
    found = json.loads(command("inspect --json", path)[1])
    assert (found["by"], found["time_unit"], found["series"][0]["missing"]) == ("town", "week", 1)
    words = "--where town=Leeds --observe mortality --population N --generation D --out results"
    assert shlex.split(found["command"]) == ["jsir", "fit", str(path), *words.split()]


FILES = {
    "cold_tristan_da_cunha_1967": {"N": "300", "D": "3d"},
    "ebola_yambuku_1976": {"N": "275000", "D": "15d"},
    "flu_boarding_school_1978": {"N": "763", "D": "2d"},
    "flu_san_francisco_1918": {"N": "550000", "D": "3d"},
    "measles_twenty_cities": {"D": "13d"},
    "measles_us_cities": {"D": "13d"},
    "plague_bombay_1906": {"N": "1e6", "D": "1w"},
    "simulated_outbreak": {"N": "1e5", "D": "1"},
    "simulated_seasonal": {"D": "1", "T": "26"},
    "smallpox_london": {"D": "22d"},
}


def _advised(command, path, blanks):
    status, out, _ = command("inspect --json", path)
    words = shlex.split(json.loads(out)["command"])[2:-2]
    assert status == 0 and {word for word in words if word.isupper()} == blanks.keys()
    return [blanks.get(word, word) for word in words]


@pytest.mark.parametrize("name", FILES)
def test_real_files_pass_inspection(command, shared, name):
    _advised(command, shared(f"{name}.csv"), FILES[name])


@pytest.mark.slow
@pytest.mark.parametrize("name", FILES)
def test_real_files_fit_as_inspection_advises(command, shared, name):
    status, out, _ = command("fit --json", *_advised(command, shared(f"{name}.csv"), FILES[name]))
    (result,) = json.loads(out)["results"]
    doubted = {
        "flu_boarding_school_1978": "on_bound",  # every boy in bed was counted
        "smallpox_london": "no_periodicity",  # over 270 years
    }
    assert (status, result["status"]) == (0, doubted.get(name, "ok")), result["warnings"]
    assert result["parameters"]["beta"]["estimate"] > 0
