"""All that the release offered is still offered. `released.py` makes the list."""

import json
import runpy
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest
import released
from helpers import Z

import jsir

HERE = Path(__file__).parent
OFFERED = json.loads((HERE / "released.json").read_text())


def exists(name):
    owner, _, member = f"jsir.{name}".rpartition(".")
    if owner in ("jsir", "jsir.priors"):
        module = jsir if owner == "jsir" else jsir.priors
        return member in module.__all__ and hasattr(module, member)
    kind = attrgetter(owner.removeprefix("jsir."))(jsir)
    return hasattr(kind, member) or member in released.members(kind)


def broken_calls(old, new):
    """The arguments by which a call that `old` took would fail under `new`, or mean another."""
    now = {text.split()[0]: (k, *text.split()[1:]) for k, text in enumerate(new)}
    for place, text in enumerate(old):
        name, kind, *optional = text.split()
        new_place, new_kind, *new_optional = now.pop(name, (None, None))
        if name.startswith("_"):  # private, and listed only for the places of those after it
            continue
        widened = new_kind == "POSITIONAL_OR_KEYWORD" and kind.endswith("_ONLY")
        moved = kind.startswith("POSITIONAL") and new_place != place
        if (new_kind != kind and not widened) or moved or (optional and not new_optional):
            yield name
    for name, (_, kind, *optional) in now.items():
        if not optional and not kind.startswith("VAR_"):
            yield name


@pytest.mark.parametrize(
    ("function", "broken"),
    [
        (lambda a, b=1, c=2, *, d=3, **more: None, []),
        (lambda b, a, *, c=2: None, ["a", "b"]),
        (lambda a, *, b=1, c=2: None, ["b"]),
        (lambda a, b=1, *, c: None, ["c"]),
        (lambda a, b=1, *, d: None, ["c", "d"]),
    ],
)
def test_the_check_notices_what_would_break_a_call(function, broken):
    old = released.arguments(lambda a, b=1, *, c=2: None)
    assert list(broken_calls(old, released.arguments(function))) == broken


def test_names():
    assert [name for name in OFFERED["names"] if not exists(name)] == []


def test_arguments():
    broken = [
        f"{name}({argument})"
        for name, old in OFFERED["names"].items()
        if old is not None
        for argument in broken_calls(old, released.arguments(attrgetter(name)(jsir)))
    ]
    assert broken == []


def typed(words):
    """A positional argument is known by its place, as nobody types its name."""
    flags = {word for word in words if word.startswith("-")}
    return flags | {f"{len(words) - len(flags)} positional"}


def test_flags():
    now = released.flags()
    lost = {name: typed(old) - typed(now[name]) for name, old in OFFERED["flags"].items()}
    assert not any(lost.values()), lost


@pytest.mark.parametrize(
    "name", [*released.QUICK, *(pytest.param(n, marks=pytest.mark.slow) for n in released.SLOW)]
)
def test_json_keys(name):
    now = released.json_keys((released.QUICK | released.SLOW)[name])
    assert [path for path in OFFERED["keys"][name] if path not in now] == []


def test_a_program_for_the_release_gives_its_numbers():
    old = json.loads((HERE / "saved/1/program.json").read_text())
    new = runpy.run_path(str(HERE / "saved/1/program.py"))["numbers"]

    # The solver allows 1e-8 a step, and takes under a thousand steps.
    solved = {"rel": 1e3 * 1e-8}
    for name in ("infections", "loglik", "score"):
        assert new[name] == pytest.approx(old[name], **solved), name

    for was, now in zip(old["fits"], new["fits"], strict=True):
        assert now["status"] == was["status"]
        assert now["loglik"] == pytest.approx(was["loglik"], **solved)
        for name, (estimate, lower, upper, fixed) in was["parameters"].items():
            found, width = now["parameters"][name], 0 if fixed else upper - lower
            assert found.fixed == fixed
            assert found.estimate == pytest.approx(estimate, abs=1e-3 * width), name
            # An end moves with the estimate, and the release knew the width to a thousandth.
            assert found[1:3] == pytest.approx((lower, upper), abs=2e-3 * width), name

    # Other random numbers are allowed. Of 200 independent draws, a quartile has a standard error
    # of 1.36 sd/√200, and the median less; both forecasts have that error.
    was, now = old["forecast"], new["forecast"]
    sd = np.subtract(was["q75"], was["q25"]) / 1.349
    assert now["time"] == was["time"]
    for name in ("q25", "median", "q75"):
        gaps = np.abs(np.subtract(now[name], was[name]))
        assert np.all(gaps <= Z * 1.36 * sd * np.sqrt(2 / 200)), name
