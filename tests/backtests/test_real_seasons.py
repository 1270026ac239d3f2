"""The default forecasts on real data, by the figures in the manual."""

import numpy as np
import pandas as pd
import pytest

import jsir

FLU = {"by": "location", "versions": "as_of", "generation": "3d"}


@pytest.mark.slow
def test_influenza_beside_the_hub(shared):
    hub = pd.read_csv(shared("flu_us_scores.csv"), dtype={"location": str})
    reference = pd.to_datetime(hub["reference_date"])
    hub["as_of"] = reference - pd.Timedelta(days=3)
    hub["time"] = reference + pd.to_timedelta(7 * hub["horizon"], "D")
    found = jsir.backtest(shared("flu_us_versions.csv"), 4, dates=hub["as_of"].unique(), **FLU)
    both = hub.merge(found.scores.rename(columns={"series": "location"}), how="left")
    assert both["wis"].notna().all()
    for (_, season), most in zip(both.groupby(reference > "2024-08"), (0.78, 0.68), strict=True):
        means = season.mean(numeric_only=True)
        print(means[["wis", "baseline"]] / means["wis_baseline"], means.filter(like="within"))
        assert means["wis"] / means["wis_baseline"] <= most
        assert means["within_95"] >= 0.9 and 0.42 <= means["within_50"] <= 0.58
        assert means["baseline"] == pytest.approx(means["wis_baseline"], rel=0.05)


@pytest.mark.slow
def test_californias_winter_is_within_the_range(shared):
    options = {"versions": "as_of", "as_of": "2024-12-18"}
    stack = jsir.read_stack(shared("flu_us_versions.csv"), "location", **options)
    (table,) = (x.forecast for x in jsir.forecast(stack, 4, generation="3d") if x.series == "06")
    came = np.array([2564, 3866, 4025, 3266])
    assert np.all((table["lower"] < came) & (came < table["upper"]))


def assert_beats_flat(summary):
    print(summary[["relative", "within_50", "within_95"]])
    assert (summary["relative"] < 1).all() and (summary["within_95"] >= 0.88).all()


@pytest.mark.slow
def test_covid_in_germany(shared):
    found = jsir.backtest(shared("covid_germany.csv"), 14, where={"age": "all"})
    print(found.summary.loc[[1, 2, 3, 4, 5], ["relative", "within_95"]])
    assert_beats_flat(found.summary.loc[[7, 14]])


@pytest.mark.slow
def test_measles_in_london(shared):
    assert_beats_flat(jsir.backtest(jsir.measles(), 26).summary.loc[[*range(2, 27)]])
    path = shared("measles_twenty_cities.csv")
    assert_beats_flat(jsir.backtest(path, 13, where={"city": "London"}).summary)


OTHERS = {
    "covid_us_states_2020": (14, {"by": "state", "every": 9, "since": "2020-04-01"}),
    "covid_germany": (14, {"by": "age", "every": 23}),
    "measles_us_cities": (13, {"by": "city", "every": 17}),
    "polio_wisconsin": (6, {}),
    "cholera_dhaka": (6, {}),
    "smallpox_london": (8, {"cases": "smallpox", "start": "1860-01-01", "end": "1885-12-31"}),
    "ebola_west_africa_2014": (4, {"by": "country", "time_unit": "week"}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", OTHERS)
def test_ranges_hold_on_other_diseases(shared, name):
    steps, options = OTHERS[name]
    table = pd.read_csv(shared(f"{name}.csv"))
    table = table[table["age"] != "all"] if "age" in table else table
    summary = jsir.backtest(table, steps, **options).summary
    print(name, summary[["relative", "within_50", "within_95"]], sep="\n")
    assert summary["within_95"]["all"] >= 0.88
