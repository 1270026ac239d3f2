"""What a version of jsir offers: names, members, arguments, flags and JSON keys.

With a release on the path, this writes the list that `test_released.py` holds later versions to:

    PYTHONPATH=RELEASE python tests/released.py > tests/released.json
"""

import contextlib
import dataclasses
import inspect
import io
import json
import re
import tempfile
from pathlib import Path

import typer

import jsir
from jsir.cli._main import _app, run

CASES = [6, 21, 52, 160, 390, 1100, 2900, 6100, 11000, 13000, 9800, 5900]
_KNOWN = "--set gamma=1 --set population=1e5"
_ALL = f"{_KNOWN} --set beta=2 --set i0=5 --set rho=0.7 --set phi=10"
_FIT = f"fit cases.csv --method trajectory {_KNOWN}"

# The last command of each prints the document.
QUICK = {
    "fit": [_FIT],
    "loglik": [f"loglik cases.csv --method trajectory {_ALL}"],
    "inspect": ["inspect cases.csv"],
    "simulate": [f"simulate --steps 12 --process ode {_ALL}"],
    "forecast": [f"{_FIT} --out fit", "forecast fit --steps 3"],
}
SLOW = {
    "fit by auto": [f"fit cases.csv {_KNOWN}"],
    "fit by particles": [f"fit cases.csv --method particle {_KNOWN}"],
    "loglik by particles": [f"loglik cases.csv --method particle --repeats 2 {_ALL}"],
    "sample": [f"sample cases.csv --method trajectory --draws 200 {_KNOWN}"],
    "compare": [f"compare cases.csv --methods trajectory,gaussian,tsir,gradient {_KNOWN}"],
    "study": ["study park-constant --methods trajectory --replicates 4"],
}

# Every member of these is public. Of other classes, only those that the release documents are.
_RECORDS = {"Result", "Results", "Study", "Series", "Simulation", "Evaluation", "Reconstruction"}
_RECORDS |= {"Estimate", "Problem", "Batch", "Reporting"}


def arguments(function):
    """Each as "name KIND", with "optional" if it has a default, in the order of the signature."""
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:  # a constructor inherited from a built-in type
        return []
    return [
        f"{p.name} {p.kind.name}" + " optional" * (p.default is not p.empty)
        for p in found
        if p.name != "self"
    ]


def members(kind):
    """The public methods, properties and fields that jsir itself gives a class."""
    own = [base for base in kind.__mro__ if base.__module__.startswith("jsir")]
    names = {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    return sorted(name for name in names if not name.startswith("_"))


def flags():
    commands = typer.main.get_command(_app()).commands
    return {
        name: [word for p in command.params for word in (*p.opts, *p.secondary_opts)]
        for name, command in commands.items()
    }


def _paths(value, path=""):
    if isinstance(value, list):
        for item in value:
            yield from _paths(item, f"{path}[]")
    elif isinstance(value, dict) and not path.endswith(".setup"):  # whose layout is private
        for key, item in value.items():
            yield f"{path}.{key}"
            yield from _paths(item, f"{path}.{key}")


def json_keys(commands):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        rows = (f"{day},{count}\n" for day, count in enumerate(CASES, 1))
        Path("cases.csv").write_text("time,cases\n" + "".join(rows))
        for command in commands:
            with contextlib.redirect_stdout(io.StringIO()) as out:
                assert run([*command.split(), "--json"]) == 0, command
    return sorted(set(_paths(json.loads(out.getvalue()))))


def _documented(kind, member, manual):
    """A bare name in the manual counts only for a field that the constructor takes."""
    name = kind.__name__
    given = any(text.split()[0] == member for text in arguments(kind))
    return bool(
        re.search(rf"`{member}\b|^ +{member}:", kind.__doc__ or "", re.M)
        or re.search(rf"\b{name}(\([^)]*\))?\.{member}\b", manual, re.I)
        or (given and re.search(rf"`{member}\b|\b{member}=", manual))
    )


def _names():
    """Each dotted name with its arguments, or with `None` if it is not called."""
    root = Path(jsir.__file__).parents[1]
    pages = [root / "README.md", *root.glob("docs/*.md"), *root.glob("examples/*.py")]
    manual = "\n".join(page.read_text() for page in pages)
    for prefix, module in (("", jsir), ("priors.", jsir.priors)):
        for name in module.__all__:
            thing = getattr(module, name)
            yield prefix + name, arguments(thing) if callable(thing) else None
            for member in members(thing) if inspect.isclass(thing) else ():
                if name in _RECORDS or _documented(thing, member, manual):
                    value = getattr(thing, member, None)
                    called = inspect.isroutine(value) and callable(value)
                    yield f"{prefix}{name}.{member}", arguments(value) if called else None


def _lines(section):
    """One entry to a line, so that a later release's list differs by whole entries."""
    return ",\n".join(f"  {json.dumps(name)}: {json.dumps(x)}" for name, x in section.items())


if __name__ == "__main__":
    keys = {name: json_keys(commands) for name, commands in (QUICK | SLOW).items()}
    sections = {"names": dict(_names()), "flags": flags(), "keys": keys}
    parts = (f'"{name}": {{\n{_lines(section)}\n}}' for name, section in sections.items())
    print("{\n" + ",\n".join(parts) + "\n}")
