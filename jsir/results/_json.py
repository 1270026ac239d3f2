"""Results to strict JSON, and back."""

import json
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from math import inf, isfinite, nan
from typing import Any

import numpy as np
import orjson
import pandas as pd

from ._result import TABLES, Estimate, Problem, Result, uncached

FORMAT = 1
_NOT_ASCII = re.compile(r"[^\x00-\x7f]+")


def plain(value: object) -> Any:
    """Dates become ISO strings, and what is not finite `None`."""
    if isinstance(value, float):
        return value if isfinite(value) else None
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind == "M":
            return value.astype("datetime64[D]").astype(str).tolist()
        finite = value.dtype.kind == "f" and np.isfinite(value).all()
        return value.tolist() if finite else plain(value.tolist())
    if isinstance(value, dict):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, pd.DataFrame):
        return {name: plain(column.to_numpy()) for name, column in value.items()}
    return value


def _kinds(details: Mapping[str, object]) -> dict[str, str | dict]:
    """Which details are tables, arrays or dates, since JSON cannot tell."""
    kinds: dict[str, str | dict] = {}
    for name, value in details.items():
        if isinstance(value, pd.DataFrame):
            kinds[name] = "table"
        elif isinstance(value, np.ndarray | np.datetime64):
            kinds[name] = "array"
        elif isinstance(value, dict) and (inner := _kinds(value)):
            kinds[name] = inner
    return kinds


def encoded(value: object) -> str:
    """In ASCII, which reads the same in any code page. Arrays must hold no dates."""
    try:
        text = orjson.dumps(value, default=plain, option=orjson.OPT_SERIALIZE_NUMPY).decode()
    except TypeError:  # it takes no huge integers, stray surrogates or keys other than strings
        return json.dumps(plain(value), allow_nan=False)
    return text if text.isascii() else _NOT_ASCII.sub(lambda x: json.dumps(x[0])[1:-1], text)


def heading(result: Result) -> dict[str, Any]:
    problems = sorted(result.problems, key=lambda problem: problem.status is None)
    return {
        "series": result.series,
        "method": result.method,
        "status": result.status,
        "warnings": [problem.message for problem in problems],
        "statuses": [problem.status for problem in problems],
        "time_unit": result.time_unit,
        "loglik": result.loglik,
    }


def free_form(result: Result) -> dict[str, Any]:
    """The fields whose layout depends on the model and the method."""
    return {
        "params": result.params,
        "details": plain(result.details),
        "detail_kinds": _kinds(result.details),
        "setup": result.setup,
    }


def _table(columns: Mapping[str, np.ndarray]) -> dict[str, object]:
    return {name: plain(x) if x.dtype.kind == "M" else x for name, x in columns.items()}


def entry(result: Result) -> str:
    parameters = result.parameters.items()
    fields = {
        **heading(result),
        "impossible": result.loglik == -inf,
        "parameters": {
            name: {"estimate": estimate, "lower": lower, "upper": upper, "fixed": fixed}
            for name, (estimate, lower, upper, fixed) in parameters
        },
        "infinite": [name for name, value in parameters if value.estimate == inf],
        "has_draws": result.draws is not None,
        **free_form(result),
        **{name: _table(result.columns(name)) for name in TABLES},
    }
    return encoded(fields)


def time_unit_of(results: Iterable[Result]) -> str | None:
    return next((result.time_unit for result in results if result.time_unit), None)


def document(results: Collection[Result], **extra: object) -> Iterator[str]:
    """In pieces, as a large batch's would not fit in memory beside the results."""
    header = {"format": FORMAT, "time_unit": time_unit_of(results), **extra}
    yield json.dumps(header)[:-1] + ', "results": ['
    for k, result in enumerate(uncached(results)):
        yield ",\n" * (k > 0) + entry(result)
    yield "]}\n"


def other_document(**fields: object) -> str:
    """For the commands that give no results."""
    return json.dumps(plain({"format": FORMAT, **fields})) + "\n"


def _array(values: object, dated: bool = True) -> np.ndarray:
    array = np.array(values)
    if array.dtype.kind == "U" and dated:
        array = array.astype("datetime64[D]")
    return (array.astype(float) if array.dtype == object else array)[()]


def _columns(table: Mapping[str, list]) -> dict[str, np.ndarray]:
    return {name: _array(values, name == "time") for name, values in table.items()}


def _restored(value: Any, kind: str | dict | None) -> Any:
    if isinstance(kind, dict):
        return {name: _restored(item, kind.get(name)) for name, item in value.items()}
    if kind == "table":
        return pd.DataFrame(_columns(value))
    return _array(value) if kind == "array" else value


def _estimates(fields: Mapping[str, Any]) -> Iterator[tuple[str, Estimate]]:
    for name, value in fields["parameters"].items():
        blank = inf if name in fields.get("infinite", ()) else nan
        yield name, Estimate(**value | ({"estimate": blank} if value["estimate"] is None else {}))


def from_free_form(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "params": {name: _array(value) for name, value in fields["params"].items()},
        "details": _restored(fields["details"], fields["detail_kinds"]),
        "setup": fields["setup"],
    }


def from_entries(entries: Iterable[dict[str, Any]]) -> Iterator[Result]:
    """What was infinite in a table comes back as NaN."""
    for fields in entries:
        yield Result(
            fields["series"],
            fields["method"],
            fields["time_unit"],
            list(map(Problem, fields["warnings"], fields["statuses"])),
            -inf if fields["impossible"] else fields["loglik"],
            dict(_estimates(fields)),
            **from_free_form(fields),
            **{name: _columns(fields[name]) for name in TABLES},
        )
