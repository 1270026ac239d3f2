import json
import os
import pickle
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import OUTBREAK, SEASONAL

import jsir
from jsir.batch import run_batch
from jsir.batch._batch import _widths
from jsir.batch._job import Job
from jsir.cli._main import is_batch
from jsir.estimate._scoring import scoring
from jsir.numerics import Runner, _devices, kernel
from jsir.results import document, fingerprint
from jsir.workflow import OVER_STACKS, Context, describe_loglik, fit_stack, silent

FIXED = {"gamma": 1.0}
PLAIN = {"method": jsir.Trajectory(), "fixed": FIXED}
GIVEN = {name: x for name, x in OUTBREAK.items() if name != "population"}


@cache
def outbreaks():
    """Of different lengths and populations, with one gap."""
    cases = np.asarray(jsir.simulate(jsir.sir(), OUTBREAK, range(1, 21), key=1, replicates=6).cases)
    cases = np.where(np.arange(120).reshape(6, 20) == 45, np.nan, cases)
    return [
        jsir.Series(range(1, 21 - k), row[: 20 - k], population=1e5 + 5e3 * k, name=f"town {k}")
        for k, row in enumerate(cases)
    ]


def entries(results):
    return json.loads("".join(document(results)))["results"]


def assert_alike(a, b, rel, skip=()):
    """Every number within `rel`, and everything else equal."""
    if isinstance(a, dict):
        assert list(a) == list(b)
        a, b = ([x[key] for key in x if key not in skip] for x in (a, b))
    if isinstance(a, list):
        for pair in zip(a, b, strict=True):
            assert_alike(*pair, rel, skip)
    else:
        assert a == (pytest.approx(b, rel=rel, abs=rel) if isinstance(b, float) else b)


def assert_as_alone(results, alone, rel, skip=()):
    assert_alike(entries(results), entries(alone), rel, skip)


def _compilations():
    return _devices._compiled.cache_info().misses


def test_outbreaks_share_their_kernels_and_match_their_own_fits():
    jsir.Batch(outbreaks()[:4], chunk=4).fit(jsir.sir(), **PLAIN)
    before = _compilations()
    results = jsir.Batch(outbreaks(), chunk=4).fit(jsir.sir(), **PLAIN)
    assert _compilations() == before
    assert repr(results) == "6 series: 6 ok" and results.to_pandas()["R0_upper"].gt(1.9).all()
    assert_as_alone(results[2:3], [jsir.fit(jsir.sir(), outbreaks()[2], **PLAIN)], 1e-6)
    again = jsir.Batch(outbreaks()[::-2], chunk=1, devices=1).fit(jsir.sir(), **PLAIN)
    assert_as_alone(again, results[::-2], 1e-7)


@pytest.mark.slow
def test_cores_that_take_whole_chunks_give_the_same(tmp_path):
    """JAX reads the setting once, so this needs a process of its own."""
    (tmp_path / "stack").write_bytes(pickle.dumps(outbreaks()))
    program = f"""
import pickle, pathlib, jsir
from jsir.batch._job import sharing
from jsir.numerics import _devices
from jsir.cli._tuning import tune_process
tune_process(batch=True)
stack = pickle.loads(pathlib.Path("stack").read_bytes())
results = jsir.Batch(stack * 4).loglik(jsir.sir(), {GIVEN}, method=jsir.Trajectory())
assert len(sharing(None)) == 1
assert _devices._compiled.cache_info().misses == 2  # the likelihood, and what the parameters imply
print([result.loglik for result in results])
"""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    printed = subprocess.check_output(
        [sys.executable, "-c", program], cwd=tmp_path, env=environment
    )
    sharded = jsir.Batch(outbreaks()).loglik(jsir.sir(), GIVEN, method=jsir.Trajectory())
    assert json.loads(printed) == pytest.approx([r.loglik for r in sharded] * 4, rel=1e-9)


def test_a_search_hands_no_matrices_to_lapack():
    """jaxlib would share them among XLA's threads, where two calls can wait for each other."""
    u, optimiser = np.zeros(80), scoring()

    def update(information):
        return optimiser.update(u + 1, optimiser.init(u), u, value=1.0, information=information)

    assert "custom_call" not in jax.jit(update).lower(np.eye(80)).as_text()


def test_a_small_budget_takes_one_series_at_a_time(monkeypatch):
    running, counts = set(), []

    def note(context, **options):
        running.update(names := {series.name for series in context.stack})
        time.sleep(0.02)
        counts.append(len(running))
        running.difference_update(names)
        context.outcomes.update({k: jsir.Result("", "none", None, []) for k in range(len(names))})

    monkeypatch.setitem(OVER_STACKS, jsir.fit, note)
    run_batch(Job(jsir.fit, jsir.sir(), {}), outbreaks(), memory=1e-9)
    assert counts == [1] * 6


def test_a_crash_costs_only_its_own_series(monkeypatch):
    def fragile(context, **options):
        for k, series in enumerate(context.stack):
            context.outcomes[k] = jsir.Result(series.name, "", None, [], 1 / (len(series) - 17))

    monkeypatch.setitem(OVER_STACKS, jsir.fit, fragile)
    results = jsir.Batch(outbreaks()).fit(jsir.sir())
    assert [result.status for result in results] == ["ok"] * 3 + ["crashed"] + ["ok"] * 2
    assert "ZeroDivisionError" in results[3].warnings[0]


def test_a_series_fails_alone(command, csv):
    frames = [
        pd.DataFrame(
            {"town": s.name, "time": s.times, "cases": s.cases, "pop": s.columns["population"]}
        )
        for s in outbreaks()[:2]
    ]
    faults = {"empty": [0] * 8, "typo": [1, "x"] * 4, "=ebb": [12, 11, 4, 0, 0, 0, 0, 0]}
    frames += [
        pd.DataFrame({"town": name, "time": range(1, 9), "cases": cases, "pop": 1e5})
        for name, cases in faults.items()
    ]
    path = csv(pd.concat(frames).to_csv(index=False))
    status, out, err = command(
        "fit --by town --method trajectory --set gamma=1 --chunk 4 --out", path.parent / "out", path
    )
    results = json.loads((path.parent / "out/result.json").read_text())["results"]
    assert status == 0 and "5 series: 3 ok, 2 bad_input" in out and "typo: 'x' in line 50" in err
    assert [r["series"] for r in results] == ["town 0", "town 1", *faults]
    assert "phi lies on its bound" in results[4]["warnings"][0]  # so it had the full search
    assert set(pd.read_csv(path.parent / "out/parameters.csv")["series"]) >= {"empty", "'=ebb"}
    status, _, err = command("fit --by town --set gama=1 --where town=town", path)
    assert status == 2 and "did you mean" in err
    status, _, err = command("fit --by town --set gama=1", path)
    assert status == 2 and "did you mean 'gamma'" in err


def _with_births():
    model = jsir.sir(transmission=jsir.Sinusoid(26))
    cases = jsir.simulate(model, SEASONAL, range(1, 131), key=1, replicates=3).cases
    return model, [
        jsir.Series(
            range(1, n + 1), row[:n], population=5e6 + k * np.arange(n), births=3800.0 + 20 * k
        )
        for k, (n, row) in enumerate(zip((130, 105, 79), cases, strict=True))
    ]


@pytest.mark.optimised  # unoptimised, the two programs round their draws differently
@pytest.mark.parametrize("method", [jsir.Gaussian(), jsir.Particle(200)])
def test_padding_leaves_a_filter_alone(method):
    model, stack = _with_births()
    params = {n: x for n, x in SEASONAL.items() if n not in ("mu", "population")} | {"noise": 0.02}
    results = jsir.Batch(stack).loglik(model, params, method=method, key=3)
    alone = describe_loglik(model, stack[2], params=params, method=method, key=3)
    padded, own = (result.parameters["mu"].estimate for result in (results[2], alone))
    assert padded == pytest.approx(own, rel=1e-14, abs=0)
    assert_as_alone(results[2:], [alone], 1e-6)


def _slowly(*cases):
    return [pytest.param(*case, marks=pytest.mark.slow) for case in cases]


@pytest.mark.parametrize(
    ("method", "fixed"),
    [
        (jsir.TSIR(), {}),
        *_slowly(
            (jsir.SI(replicates=40), {}),
            *((jsir.TSIR(kind), {}) for kind in ("linear", "loess", "lowess", "gaussian")),
            (jsir.TSIR(delays=[1, 2, 1]), {"rho": 0.5}),
            (jsir.SI(varying_rho=True), {"delay": 14}),
            (jsir.SI(), {"rho": 0.55}),
            (jsir.S(), {"s0": 2e5}),
            (jsir.FC(), {"s0": 2e5, "rho": 0.5}),
            (jsir.Gradient(), {}),
            (jsir.Gradient(), {"rho": 0.5, "s0": 2.2e5}),
        ),
    ],
)
def test_padding_leaves_a_reconstruction_alone(method, fixed):
    london = jsir.measles()
    stack = [jax.tree.map(lambda x, n=n: x[156 : 156 + n], london) for n in (400, 318, 141)]
    options, before = {"method": method, "fixed": fixed, "generation": 13}, _compilations()
    results = jsir.Batch(stack).fit(jsir.sir(), **options)
    assert _compilations() == before + 1 and results[1].parameters
    assert_as_alone(results[1:2], [jsir.fit(jsir.sir(), stack[1], **options)], 1e-5)


def test_packing_keeps_every_array_with_its_type_and_shape():
    random = np.random.default_rng(0)
    shapes = [(), (0,), (2, 3), (1,), (4,), (0, 0), ()]
    types = [float, float, int, bool, np.uint32, int, float]
    given = tuple(
        random.integers(0, 9, (5, *s)).astype(t) for s, t in zip(shapes, types, strict=True)
    )
    found = Runner(tuple(jax.devices()), 2).map(kernel(lambda *arrays: arrays), *given)
    for x, y in zip(found, given, strict=True):
        np.testing.assert_array_equal(x, y, strict=True)


def test_a_pickled_result_leaves_its_neighbours_behind():
    stack = outbreaks()
    among = jsir.Batch(stack, chunk=4).fit(jsir.sir(), **PLAIN)[0]
    alone = jsir.Batch(stack[:1]).fit(jsir.sir(), **PLAIN)[0]
    assert among.details["starts"] == 1 and len(pickle.dumps(among)) == len(pickle.dumps(alone))
    copy = pickle.loads(pickle.dumps(among))
    for table in ("transmission", "states", "fitted"):
        pd.testing.assert_frame_equal(getattr(copy, table), getattr(among, table))
    np.testing.assert_array_equal(
        copy.fitted[["time", "cases"]].T, [stack[0].times, stack[0].cases]
    )


@pytest.mark.slow
def test_the_lanes_of_an_accelerator_give_the_same():
    def fits(abreast):
        context = Context(outbreaks() * 6, {}, silent, Runner(tuple(jax.devices()), 2, abreast))
        fit_stack(context, model=jsir.sir(), **Job(jsir.fit, jsir.sir(), PLAIN).arguments())
        return [context.outcomes[k] for k in range(36)]

    assert_as_alone(fits(True), fits(False), 1e-7)


@pytest.mark.parametrize(
    ("format", "then"), [("json", "json"), ("parquet", "parquet"), ("parquet", "json")]
)
def test_finished_chunks_are_kept_and_others_refused(tmp_path, format, then):
    def batch(format=then, **options):
        return jsir.Batch(outbreaks(), out=tmp_path, chunk=4, format=format, **options)

    def interrupt(text, share):
        if any(tmp_path.glob(f"chunks/*.{format}")):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        batch(format, progress=interrupt).fit(jsir.sir(), **PLAIN)
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob(f"chunks/*.{format}")}
    assert 0 < len(kept) < 6
    with pytest.raises(jsir.InputError, match="other data or options"):
        batch().fit(jsir.sir(), **PLAIN | {"fixed": {"gamma": 0.9}})
    whole = jsir.Batch(outbreaks(), chunk=4).fit(jsir.sir(), **PLAIN)
    resumed = batch().fit(jsir.sir(), **PLAIN)
    assert then == "json" or not any("parameters" in vars(r) for r in resumed)  # none is in memory
    assert_as_alone(resumed, whole, 1e-9)
    assert all(path.stat().st_mtime_ns == stamp for path, stamp in kept.items())
    next(iter(kept)).write_text('{"format": 1, "pla')
    assert_as_alone(batch().fit(jsir.sir(), **PLAIN), whole, 1e-9)


@pytest.mark.slow
def test_the_command_forecasts_from_parquet_as_from_json(command, csv, tmp_path):
    frames = [s.to_pandas()[["time", "cases"]].assign(town=s.name) for s in outbreaks()[:2]]
    path, out = csv(pd.concat(frames).to_csv(index=False)), tmp_path / "out"
    fit = f"fit {path} --by town --method trajectory --population 1e5 --json --set"
    found = []
    for format, table in (("parquet", "parquet"), ("json", "csv")):
        printed = command(f"{fit} gamma=1 --format {format} --out {out}")[1]
        names = {f"result.{format}", f"parameters.{table}", f"transmission.{table}"}
        assert {file.name for file in out.iterdir()} == names | {"chunks", "report.html", "fit.png"}
        ahead = tmp_path / format
        assert command(f"forecast {out} --steps 2 --format {format} --out {ahead}")[0] == 0
        assert (ahead / f"forecast.{table}").exists()
        found.append((printed, entries(jsir.load(out)), entries(jsir.load(ahead))))
        assert "other data or options" in command(f"{fit} gamma=2 --out {ahead}")[2]
    assert found[0] == found[1]
    assert "Give --out to use --format" in command(f"{fit} gamma=1 --format parquet")[2]


def test_a_batch_resumes_beside_its_saved_results(tmp_path):
    def results(fixed=FIXED):
        batch = jsir.Batch(outbreaks(), out=tmp_path, chunk=4)
        return batch.fit(jsir.sir(), **PLAIN | {"fixed": fixed})

    first = results()
    with pytest.raises(jsir.InputError, match="only a batch's chunks"):
        jsir.load(tmp_path)
    first.save(tmp_path)
    assert entries(results()) == entries(jsir.load(tmp_path)) == entries(first)
    with pytest.raises(jsir.InputError, match="other data or options"):
        results({"gamma": 0.9})


@pytest.mark.parametrize(
    "given", [{"chunk": 2.0}, {"devices": 1.0}, {"memory": None}, {"chunk": 0}]
)
def test_a_batch_refuses_bad_options(given):
    with pytest.raises(jsir.InputError, match=f"`{next(iter(given))}` to a positive"):
        jsir.Batch(outbreaks(), **given)


def test_no_series_is_blamed_for_a_bad_model_or_seed():
    with pytest.raises(jsir.InputError, match="Give a model"):
        jsir.Batch(outbreaks()).fit("sir", **PLAIN)
    with pytest.raises(jsir.InputError, match="`seed`"):
        jsir.Batch(outbreaks()).fit(jsir.sir(), **PLAIN, seed=-1)


@pytest.mark.parametrize(
    "use",
    [
        lambda series: jsir.fit(jsir.sir(), series, **PLAIN),
        lambda series: jsir.sample(jsir.sir(), series, **PLAIN),
        lambda series: jsir.loglik(jsir.sir(), OUTBREAK, series, method=jsir.Trajectory()),
        lambda series: series.cases,
    ],
)
def test_an_unreadable_series_says_why(use, csv):
    stack = jsir.read_stack(csv("town,time,cases\na,1,3\na,2,4\nb,1,3\nb,2,-4\n"), "town")
    assert (
        isinstance(stack[1], jsir.Unreadable) and pickle.loads(pickle.dumps(stack[1])) == stack[1]
    )
    assert fingerprint(stack) != fingerprint([stack[0], jsir.Unreadable("c", stack[1].reason)])
    with pytest.raises(jsir.InputError, match="'b' could not be read"):
        use(stack[1])


def test_only_a_batch_keeps_its_kernels_off_the_main_thread():
    assert is_batch(["fit", "a.csv", "--by", "town"]) and is_batch(["sample", "--by=town", "a.csv"])
    others = [], ["study", "park-seasonal"], ["inspect", "--by", "town"], ["fit", "--out", "study"]
    assert not any(map(is_batch, others))


def test_the_fingerprint_sees_into_a_model():
    def declared(source):
        names = {"jsir": jsir}
        exec(source + "\nmodel = jsir.sir(transmission=jsir.Custom(lambda t, p: rate(p)))", names)
        return fingerprint(names["model"])

    source = "K = 2.0\ndef rate(p): return K * p['beta'] + 1"
    changes = source.replace("2.0", "3.0"), source.replace("+ 1", "- 1"), source.replace("1", "4")
    assert declared(source) == declared(source)
    assert len({declared(text) for text in (source, *changes)}) == 4
    assert len({fingerprint(x) for x in (jsir.sir(), jsir.seir(), jsir.sir(observe="I"))}) == 3


@pytest.mark.parametrize(
    "source",
    [
        "def rate(*, scale=VALUE): return scale",
        "import jax\n@jax.jit\ndef rate(): return VALUE",
        "import jax\nrate = jax.vmap(lambda x: VALUE)",
        "class A:\n @property\n def k(self): return VALUE\nclass B(A): pass\nrate = B()",
        "import datetime\nrate = datetime.date(2020, 1, VALUE)",
        "from scipy.interpolate import CubicSpline\nrate = CubicSpline([0, 1], [0, VALUE])",
        "from pandas import Series\nx = Series([1], [VALUE])\ndef rate(): return x, Series",
        "import types\nm = types.ModuleType('mine')\nm.K = VALUE\ndef rate(): return m.K",
    ],
)
def test_the_fingerprint_follows_what_a_rate_uses(source):
    def declared(value):
        exec(source.replace("VALUE", value), names := {"__name__": "mine"})
        return fingerprint(names["rate"])

    assert declared("2") == declared("2") != declared("3")


def test_a_far_longer_series_is_kept_apart():
    lengths = [12, 20, 9, 66_000, 100, 12, 700]
    assert _widths(lengths) == [104, 104, 104, 73_728, 104, 104, 704]


@pytest.mark.slow
def test_a_cluster_outlives_a_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    stack, options = outbreaks() * 40, {"params": GIVEN, "method": jsir.Trajectory()}
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **settings) as cluster, ThreadPoolExecutor() as side:
        batch = jsir.Batch(stack, scheduler=cluster.scheduler_address, chunk=2, out=tmp_path)
        running = side.submit(batch.loglik, jsir.sir(), **options)
        while not (running.done() or any(tmp_path.glob("chunks/*.json"))):
            time.sleep(0.005)
        cluster.workers[0].process.process._process.kill()
        assert not running.done()
        results = running.result()
    assert_as_alone(results, jsir.Batch(stack).loglik(jsir.sir(), **options), 1e-9)


@pytest.mark.slow
def test_the_command_resumes_after_a_kill(tmp_path):
    runs = jsir.simulate(jsir.sir(), OUTBREAK, range(1, 21), key=1, replicates=3000)
    runs.to_pandas().to_csv(tmp_path / "runs.csv", index=False)
    options = "fit runs.csv --by replicate --population 1e5 --set gamma=1 --chunk 200 --json"
    options += " --method trajectory"
    command = [sys.executable, "-m", "jsir", *options.split()]
    with subprocess.Popen([*command, "--out", "out"], cwd=tmp_path) as first:
        while first.poll() is None and not any(tmp_path.glob("out/chunks/*.json")):
            time.sleep(0.005)
        first.kill()
    assert not (tmp_path / "out/result.json").exists()
    resumed, whole = (
        json.loads(subprocess.check_output(command + more, cwd=tmp_path))
        for more in (["--out", "out"], [])
    )
    assert_alike(resumed, whole, 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"method": jsir.Gaussian(), "fixed": FIXED | {"noise": 0}},
        {"method": jsir.Particle(200, iterations=1), "fixed": FIXED | {"noise": 0, "phase": 0}},
        {"method": jsir.TSIR()},
        {"method": jsir.SI(), "fixed": FIXED},
    ],
)
def test_recurrent_fits_match_their_own(options):
    model, stack = _with_births()
    model = (
        model if "noise" in options.get("fixed", {}) else jsir.sir(transmission=jsir.Seasonal(26))
    )
    results = jsir.Batch(stack[:2]).fit(model, **options)
    alone = jsir.fit(model, stack[1], **options)
    if not isinstance(options["method"], jsir.Particle):
        assert_as_alone(results[1:], [alone], 1e-4)
    # Rounding sends particles apart, so they agree only within their own noise.
    estimate, lower, upper, _ = alone.parameters["R0"]
    assert results[1].parameters["R0"].estimate == pytest.approx(estimate, abs=(upper - lower) / 4)


@pytest.mark.slow
def test_draws_of_a_batch_are_saved_and_resumed(command, csv, tmp_path):
    arviz = pytest.importorskip("arviz")
    counts = {"a": [4, 5, 5, 7, 9, 10, 4, 13, 9], "b": [2, 1, 3, 6, 4, 8]}
    rows = [f"{name},2020-03-0{t + 1},{y}\n" for name in counts for t, y in enumerate(counts[name])]
    path = csv("town,date,cases\n" + "".join(rows))
    options = "sample --method exact --population 5000 --set i0=2 --set gamma=0.3 --json"
    first, again = (command(f"{options} --by town --out", tmp_path / "out", path)[1] for _ in "12")
    alone = json.loads(command(f"{options} --where town=b", path)[1])["results"][0]
    assert first == again
    beta, error = (
        json.loads(first)["results"][1]["parameters"]["beta"],
        alone["details"]["posterior_sd"]["beta"] / 20,
    )
    assert beta["estimate"] == pytest.approx(
        alone["parameters"]["beta"]["estimate"], abs=4.5 * error
    )
    data = arviz.from_netcdf(tmp_path / "out/posterior.nc")
    assert data["posterior"]["beta"].sel(series="b").mean() == pytest.approx(beta["estimate"])
    assert data["observed_data"]["cases"].sel(series="b").values[:6].tolist() == counts["b"]


@pytest.mark.slow
def test_a_refused_series_leaves_its_neighbour_its_own_spline():
    cases = [6, 21, 52, 160, 390, 1100, 2900, 6100, 11000, 13000, 9800, 5900]
    good = jsir.Series(range(1, 13), cases, population=1e5)
    refused = jsir.Series(range(101, 113), [1] + [np.nan] * 11, population=1e5)
    model = jsir.sir(transmission=jsir.Smooth(knots=3))
    options = {"fixed": {"gamma": 1.0, "rho": 0.7, "phi": 30.0}, "method": jsir.Trajectory()}
    mixed, clean = (
        jsir.Batch(stack * 4, chunk=2).fit(model, **options)
        for stack in ([refused, good], [good, good])
    )
    assert [fit.status for fit in mixed[:2]] == ["bad_input", "ok"]
    np.testing.assert_allclose(mixed[1].transmission["beta"], clean[1].transmission["beta"], 1e-6)
