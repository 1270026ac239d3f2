import re
import runpy
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pandas as pd
import pytest

import jsir

ROOT = Path(__file__).parents[1]


@pytest.mark.slow
def test_own_model():
    fit = runpy.run_path(str(ROOT / "examples/own_model.py"))["fit"]
    estimate, lower, upper, _ = fit.parameters["R0"]
    assert fit.status == "ok" and estimate == pytest.approx(2, abs=upper - lower)


@pytest.mark.parametrize(
    "page", ["README.md", *(f"docs/{p.name}" for p in sorted(ROOT.glob("docs/*.md")))]
)
def test_the_manual_runs_and_its_links_lead_somewhere(page):
    text, names = (ROOT / page).read_text(), {}
    for block in re.findall(r"```python\n(.*?)```", text, re.S):
        exec(block, names)
    for link in re.findall(r"\]\(([\w./-]+)", text):
        assert ((ROOT / page).parent / link).exists()


@pytest.mark.slow
def test_england_and_wales(tmp_path):
    if not find_spec("pypomp"):
        pytest.skip("the data come with pypomp")
    subprocess.run([sys.executable, ROOT / "examples/england_and_wales.py", tmp_path], check=True)
    table = pd.read_csv(tmp_path / "districts.csv", index_col="series")
    assert len(table) == 1422 and (table["reason"].notna() == (table["status"] != "ok")).all()
    assert (table["status"] == "ok").sum() >= 1000 and (tmp_path / "amplitude.png").exists()


@pytest.mark.slow
@pytest.mark.parametrize("city", ["London", "Boston"])
def test_the_case_study(tmp_path, shared, city):
    file = [shared("measles_us_cities.csv")] if city == "Boston" else []
    subprocess.run([sys.executable, ROOT / "examples/boston.py", *file], cwd=tmp_path, check=True)
    results = jsir.load(tmp_path / "case-study")
    assert {r.series for r in results} == {city} and len(results) == 4
    if city == "London":  # in Boston the methods disagree, as the manual says
        assert all(5 < r.parameters["R0"].estimate < 50 for r in results)
    for result in (result for result in results if result.status == "ok"):
        season = result.season.set_index(result.season["time"] / result.details["period"])
        assert 0.45 < season["mean"].idxmin() < 0.75  # the summer holidays
    assert sum(result.status == "ok" for result in results) >= 3


@pytest.mark.slow
def test_measles_in_consett(shared):
    example = runpy.run_path(str(ROOT / "examples/consett_measles.py"))
    fit = example["fit"](shared("measles_consett_1948.csv"))
    assert abs(fit.loglik - example["PUBLISHED"]) < 2
    assert fit.status == "not_identified"  # the optimum is a ridge


@pytest.mark.slow
def test_ebola(shared):
    example = runpy.run_path(str(ROOT / "examples/ebola.py"))
    for country, (loglik, r0, lower, upper) in example["PUBLISHED"].items():
        fit = example["fit"](shared("ebola_west_africa_2014.csv"), country)
        found = fit.parameters["R0"]
        assert fit.status == "ok" and abs(fit.loglik - loglik) < 2
        assert found.lower < r0 < found.upper and lower < found.estimate < upper
        assert 0.5 < (found.upper - found.lower) / (upper - lower) < 2
