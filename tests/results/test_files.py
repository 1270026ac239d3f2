"""Saved results in both formats, their tables, and the ways in which a disk can fail."""

import copy
import csv
import dataclasses
import errno
import io
import json
import os
import pickle
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import xarray as xr
from hypothesis import example, given
from hypothesis import strategies as st

import jsir
from jsir.cli._console import say
from jsir.cli._options import Output
from jsir.cli._output import Destination
from jsir.cli._summary import print_summary
from jsir.results import _disk, _parquet, _tables, as_tree, csv_text, document, presenter

SAVED = Path(__file__).parents[1] / "saved"
KINDS = "posteriors", "comparison", "forecast"  # of format 1, which format 2's file joins
NAMES = "a;=2+2", "Łódź\t@A1", 'CON: "😷"\r\n', "con"


@pytest.fixture(autouse=True)
def _no_plots(monkeypatch):
    monkeypatch.setattr(presenter, "files", lambda *_: ())


def entries(results):
    return json.loads("".join(document(results)))["results"]


@pytest.fixture(scope="module")
def mixed():
    """Dates and numbers for times, several methods, a failure, and values that are not finite."""
    found = [*jsir.load(SAVED / "1/comparison"), *jsir.load(SAVED / "1/forecast")]
    odd = {"phi": jsir.Estimate(np.inf, 3.0), "i0": jsir.Estimate(np.nan)}
    table = {"time": np.arange(3.0), "beta": np.array([1e-300, np.nan, np.inf])}
    doubts = [jsir.Problem("Mind β."), jsir.Problem("No cases.", "bad_input")]
    return jsir.Results(
        [
            *found,
            jsir.Result(NAMES[0], "si", None, [], -np.inf, odd, transmission=table),
            *(jsir.Result(name, "", None, doubts, details={"n": 10**30}) for name in NAMES[1:]),
        ]
    )


@pytest.fixture
def parquet(mixed, tmp_path, monkeypatch):
    monkeypatch.setattr(_tables, "_MOST_RESULTS", 3)
    mixed.save(tmp_path / "parquet", format="parquet")
    return tmp_path / "parquet"


def test_both_formats_hold_the_same(mixed, parquet, tmp_path):
    mixed.save(tmp_path)
    assert (tmp_path / "result.json").read_bytes().isascii()
    assert pq.read_metadata(parquet / "result.parquet").num_row_groups > 2
    for folder in (tmp_path, parquet):
        again = jsir.load(folder)
        assert [result.series for result in again[-4:]] == list(NAMES)
        assert entries(again) == entries(mixed)
        pd.testing.assert_frame_equal(again.to_pandas(), mixed.to_pandas())
        for table in ("fitted", "forecast"):
            pd.testing.assert_frame_equal(getattr(again[-5], table), getattr(mixed[-5], table))
    for name in ("parameters", "transmission", "forecast"):
        text, binary = (
            pd.read_csv(tmp_path / f"{name}.csv"),
            pd.read_parquet(parquet / f"{name}.parquet"),
        )
        assert list(text) == list(binary) and binary["series"].tolist()[-3:] == list(NAMES[1:])
        pd.testing.assert_frame_equal(text.select_dtypes(float), binary.select_dtypes(float))
    assert ",phi,inf,3.0,,False\n" in (tmp_path / "parameters.csv").read_bytes().decode()


def test_the_second_format_still_opens():
    """These files stand for users' own. Add to them, and never write them again."""
    results = jsir.load(SAVED / "2")
    before = [result for kind in KINDS for result in jsir.load(SAVED / "1" / kind)]
    assert entries(results) == entries(before)
    for name in before[1].draws.children:
        xr.testing.assert_equal(results[1].draws[name], before[1].draws[name])


def test_parquet_is_read_only_when_it_is_used(parquet, monkeypatch):
    results, read, columns = jsir.load(parquet), _parquet.Store.read, []

    def noted(store, group, names):
        columns.extend((group, name) for name in names)
        return read(store, group, names)

    monkeypatch.setattr(_parquet.Store, "read", noted)
    results.to_pandas(), repr(jsir.Results(results[-4:]))
    assert {name for _, name in columns}.isdisjoint(["transmission", "fitted", "setup"])
    assert all(vars(result).keys() == {"_place"} for result in results[:-4])
    columns.clear()
    assert len(results[0].fitted) and columns == [(0, "fitted")]


def test_results_from_parquet_are_a_list_of_results(mixed, parquet):
    results = jsir.load(parquet)
    assert type(results) is jsir.Results and isinstance(results[0], jsir.Result)
    results[0].details["note"] = 1
    assert entries(results)[0]["details"]["note"] == 1
    fit = results[-5]
    copies = pickle.loads(pickle.dumps(fit)), copy.deepcopy(fit), dataclasses.replace(fit)
    unread = jsir.load(parquet)[0]
    shutil.rmtree(parquet)
    assert entries(copies) == entries([mixed[-5]] * 3)
    with pytest.raises(jsir.InputError, match="load them again"):
        unread.columns("fitted")


@pytest.mark.parametrize("format", ["json", "parquet"])
def test_results_outlast_a_save_over_their_own_files(tmp_path, format):
    shutil.copytree(SAVED / "2", tmp_path, dirs_exist_ok=True)
    results = jsir.load(tmp_path)
    with pytest.raises(jsir.InputError, match="overwrite"):
        results.save(tmp_path, format=format)
    jsir.Results(results[:0:-1]).save(tmp_path, overwrite=True, format=format)
    assert [path.name for path in tmp_path.glob("result.*")] == [f"result.{format}"]
    whole = jsir.load(SAVED / "2")
    assert entries(jsir.load(tmp_path)[-1:]) == entries(whole[1:2])
    assert entries(results[:1]) == entries(whole[:1])


def test_a_changed_or_damaged_file_gives_no_numbers(parquet):
    path, results = parquet / "result.parquet", jsir.load(parquet)
    group = pq.read_metadata(path).row_group(0)
    page = next(
        column
        for column in map(group.column, range(group.num_columns))
        if column.path_in_schema.startswith("fitted") and column.physical_type == "DOUBLE"
    )
    content = bytearray(path.read_bytes())
    content[page.data_page_offset + page.total_compressed_size // 2] ^= 1
    path.write_bytes(content)
    os.utime(path, (0, 0))
    for opened, words in ((results, "has changed"), (jsir.load(parquet), "damaged")):
        with pytest.raises(jsir.InputError, match=words):
            opened[0].columns("fitted")
    path.write_bytes(content[:-100])
    with pytest.raises(jsir.InputError, match="damaged"):
        jsir.load(parquet)


def test_a_later_format_and_an_unknown_one_are_refused(mixed, tmp_path, monkeypatch):
    with pytest.raises(jsir.InputError, match="option `format`"):
        mixed.save(tmp_path, format="csv")
    with monkeypatch.context() as later:
        later.setattr(_parquet, "FORMAT", 3)
        mixed.save(tmp_path, format="parquet")
    with pytest.raises(jsir.InputError, match="format 3; upgrade"):
        jsir.load(tmp_path)


def test_a_users_own_parquet_is_left_alone(mixed, tmp_path):
    mixed.to_pandas().to_parquet(own := tmp_path / "result.parquet")
    with pytest.raises(jsir.InputError, match="no results of jsir"):
        jsir.load(tmp_path)
    with pytest.raises(jsir.InputError, match="would be overwritten"):
        Destination(Output(False, tmp_path, "parquet"), (), 0)
    mixed.save(tmp_path)
    mixed.save(tmp_path, overwrite=True)
    assert own.exists() and len(jsir.load(tmp_path)) == len(mixed)


@pytest.mark.parametrize("format", ["json", "parquet"])
@pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_earlier_results(tmp_path, monkeypatch, format, fault):
    def fail(*_, **__):
        raise fault

    shutil.copytree(SAVED / "1/posteriors", tmp_path, dirs_exist_ok=True)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.setattr(xr.DataTree, "to_netcdf", fail)
    with pytest.raises(jsir.InputError if isinstance(fault, OSError) else KeyboardInterrupt):
        jsir.Results(jsir.load(tmp_path)[1:]).save(tmp_path, overwrite=True, format=format)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_the_command_prints_what_it_cannot_save(mixed, tmp_path, capsys):
    destination = Destination(Output(True, tmp_path / "out", "json"), (), 0)
    (tmp_path / "out").rmdir()
    with pytest.raises(jsir.InputError, match="Cannot write"):
        destination.deliver(mixed, single=False)
    assert json.loads(capsys.readouterr().out)["results"] == entries(mixed)


def test_a_large_batch_is_told_of_parquet(tmp_path, capsys):
    series = jsir.Series(range(1000), 1)
    for format, count, told in (("json", 300, True), ("json", 30, False), ("parquet", 300, False)):
        Destination(Output(False, tmp_path, format), (), 0).advise([series] * count)
        assert ("--format at parquet" in capsys.readouterr().err) == told


@given(st.text('a=+-@,;|\t\r\n" ＝', max_size=8))  # noqa: RUF001
@example("a;=2+2")
@example('a;"=2+2')
def test_no_spreadsheet_finds_a_formula(name):
    text = "".join(csv_text([{"n": np.ones(1), name: np.array([name], object)}]))
    header, row = csv.reader(io.StringIO(text, newline=""))
    assert header[1].replace("'", "") == row[1].replace("'", "") == name
    for separator in ",;\t|":
        for quoting in (csv.QUOTE_MINIMAL, csv.QUOTE_NONE):
            rows = csv.reader(io.StringIO(text, newline=""), delimiter=separator, quoting=quoting)
            cells = [cell.lstrip(' "') for row in rows for cell in row]
            assert not any(cell.startswith(tuple("=+-@")) for cell in cells)


def test_plain_names_and_numbers_are_written_as_they_are():
    table = pd.DataFrame({"town": ["Stoke-on-Trent", "a - b", None], "x": [-0.1, np.nan, -np.inf]})
    assert "".join(csv_text([table])) == "town,x\nStoke-on-Trent,-0.1\na - b,\n,-inf\n"


def test_a_study_is_saved_without_formulas(tmp_path, monkeypatch):
    monkeypatch.setattr("jsir.studies._study.png", lambda _: b"")
    monkeypatch.setattr(jsir.Study, "plot", lambda _: None)
    monkeypatch.setattr(os, "linesep", "\r\n")
    table = pd.DataFrame({"=setting": ["a;=2+2"], "runs": [3]})
    jsir.Study("", table, table).save(tmp_path)
    assert (tmp_path / "runs.csv").read_bytes() == b"'=setting,runs\n\"a;'=2+2\",3\n"


@pytest.mark.parametrize(("format", "dated"), [("json", False), ("parquet", True)])
def test_each_series_keeps_its_own_pointwise_likelihoods(tmp_path, format, dated):
    def sampled(cases):
        times = np.arange(len(cases)).astype("datetime64[D]" if dated else float)
        values = np.arange(4.0 * len(cases)).reshape(2, 2, -1)
        own = {"lp": values[..., 0]}
        draws = as_tree(jsir.Series(times, cases), own, own, range(2), values, -values)
        return jsir.Result(str(cases), "gaussian", None, [], draws=draws)

    results = jsir.Results(map(sampled, ([1, np.nan, 3, 4], [np.nan, 2, 3])))
    results.save(tmp_path, format=format)
    for before, after in zip(results, jsir.load(tmp_path), strict=True):
        for name in ("log_likelihood", "posterior_predictive", "observed_data"):
            xr.testing.assert_equal(after.draws[name], before.draws[name])
    assert after.draws["log_likelihood"]["cases"].values[0, 0].tolist() == [-1, -2]


def test_windows_may_refuse_to_replace_an_open_file(tmp_path, monkeypatch):
    path, replace, refusals = tmp_path / "parameters.csv", Path.replace, [1]

    def locked(partial, target):
        if refusals and refusals.pop():
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(partial, target)

    monkeypatch.setattr(Path, "replace", locked)
    monkeypatch.setattr(_disk, "_PAUSES", (0, 0))
    _disk.write_atomically(path, "β\n")
    refusals += [1] * 3
    with pytest.raises(jsir.InputError, match="close any program that has it open"):
        _disk.write_atomically(path, "other")
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == "β\n".encode()


def test_no_file_is_held_open_or_mapped():
    process = pytest.importorskip("psutil").Process()
    results = jsir.load(SAVED / "2")
    assert len(results[0].fitted) and results[0].draws is not None
    held = [*process.open_files(), *getattr(process, "memory_maps", list)()]
    assert not [file for file in held if str(SAVED.resolve()) in file.path]


def test_a_console_without_greek_gets_it_spelt(monkeypatch):
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    monkeypatch.setattr(sys, "stderr", stream)
    drift = {"drift": jsir.Estimate(0.1)}
    print_summary(jsir.Result("Plzeň", "laplace", None, [], 0.0, drift, details={"choice": "β"}))
    say("γ − é 病")
    stream.flush()
    text = stream.buffer.getvalue().decode("cp1252")
    assert text.startswith("Plzen") and "in log beta" in text and "gamma - é ?" in text


def test_a_closed_pipe_on_windows_does_not_cost_the_files(mixed, tmp_path, monkeypatch):
    class Closed(io.StringIO):
        def write(self, text):
            raise OSError(errno.EINVAL, "Invalid argument")

    destination = Destination(Output(True, tmp_path, "json"), (), 0)
    monkeypatch.setattr(sys, "stdout", Closed())
    with pytest.raises(OSError, match="Invalid argument"):
        destination.deliver(mixed, single=False)
    assert len(jsir.load(tmp_path)) == len(mixed)
