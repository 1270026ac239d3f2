"""Results to strict JSON, and back."""

import json
from collections.abc import Collection, Iterable, Iterator, Mapping
from math import inf, isfinite, nan
from typing import Any

import numpy as np
import pandas as pd

from ._result import TABLES, Estimate, Problem, Result

FORMAT = 1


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


def _entry(result: Result) -> str:
    fields = {
        "series": result.series,
        "method": result.method,
        "status": result.status,
        "warnings": result.warnings,
        "statuses": sorted((p.status for p in result.problems), key=lambda status: status is None),
        "time_unit": result.time_unit,
        "loglik": result.loglik,
        "impossible": result.loglik == -inf,
        "parameters": {name: value._asdict() for name, value in result.parameters.items()},
        "infinite": [name for name, value in result.parameters.items() if value.estimate == inf],
        "params": result.params,
        "details": result.details,
        "detail_kinds": _kinds(result.details),
        "has_draws": result.draws is not None,
        "setup": result.setup,
        **{name: result.columns(name) for name in TABLES},
    }
    try:
        return json.dumps(fields, allow_nan=False, default=plain)
    except ValueError:  # only a stray number that is not finite needs the slow walk through all
        return json.dumps(plain(fields), allow_nan=False)


def document(results: Collection[Result], **extra: object) -> Iterator[str]:
    """In pieces, as a large batch's would not fit in memory beside the results."""
    unit = next((result.time_unit for result in results if result.time_unit), None)
    yield json.dumps({"format": FORMAT, "time_unit": unit, **extra})[:-1] + ', "results": ['
    for k, result in enumerate(results):
        yield ",\n" * (k > 0) + _entry(result)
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
            {name: _array(value) for name, value in fields["params"].items()},
            details=_restored(fields["details"], fields["detail_kinds"]),
            setup=fields["setup"],
            **{name: _columns(fields[name]) for name in TABLES},
        )
