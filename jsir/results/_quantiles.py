"""The quantiles of forecasts: their columns, and the long tables that scorers and hubs take."""

import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._errors import InputError, ResultWarning

if TYPE_CHECKING:
    from ._result import Result

LEVELS = np.array([1, 2.5, *range(5, 100, 5), 97.5, 99]) / 100  # those of the hubs
_NAMED = {"lower": 2.5, "q10": 10, "q25": 25, "median": 50, "q75": 75, "q90": 90, "upper": 97.5}
SHOWN = "mean", *_NAMED
_PERCENTS = _NAMED | {f"q{x}": x for x in (1, *range(5, 100, 5), 99) if x not in _NAMED.values()}
QUANTILES = tuple(sorted(_PERCENTS, key=_PERCENTS.__getitem__))  # a column for each of the levels
COLUMNS = "mean", *_PERCENTS


def summarised(draws: np.ndarray) -> np.ndarray:
    """The `COLUMNS`, along a new first axis, of the draws along the last."""
    if not draws.size:
        return np.full((len(COLUMNS), *draws.shape[:-1]), np.nan)
    found = np.percentile(draws, [*_PERCENTS.values()], axis=-1, method="inverted_cdf")
    return np.concatenate([draws.mean(axis=-1)[None], found])


def long_quantiles(results: Iterable["Result"], further: bool = True) -> pd.DataFrame:
    """With `further`, each stream and group follows as a series of its own."""
    parts = []
    for result in results:
        table = result.columns("forecast")
        endings = [name.removeprefix("median") for name in table if name.startswith("median")]
        for ending in endings if further else endings[:1]:
            kept = [k for k, name in enumerate(QUANTILES) if name + ending in table]
            values = np.column_stack([table[QUANTILES[k] + ending] for k in kept])
            rows, levels = np.indices(values.shape).reshape(2, -1)
            columns = {"time": table["time"][rows], "step": rows + 1, "level": LEVELS[kept][levels]}
            columns["value"] = values.ravel()
            parts.append(pd.DataFrame({"series": result.series + ending, **columns}))
    if not parts:
        raise InputError("There is no forecast here; make one with jsir.forecast.")
    return pd.concat(parts, ignore_index=True)


def as_date(text: object) -> np.datetime64:
    try:
        if len(str(text)) >= len("2024-12-21"):
            return np.datetime64(str(text)[:10], "D")
    except ValueError:
        pass
    raise InputError(f"Give option `reference_date` a date such as 2024-12-21, not '{text}'.")


def hub_table(results: Iterable["Result"], target: str, reference: object) -> pd.DataFrame:
    """The hubverse's model output. The horizon counts rows from the reference date."""
    if not (isinstance(target, str) and target.strip()):
        raise InputError("Give option `target` the hub's name for what is counted.")
    table = long_quantiles(results := list(results), further=False).dropna()
    if table["time"].dtype.kind != "M":
        raise InputError("A hub takes forecasts by date, and these times are numbers.")
    if table.duplicated(["series", "step", "level"]).any():
        raise InputError("A hub takes one forecast for each series, and these have several.")
    if len(table) and table["level"].nunique() < len(LEVELS):
        raise InputError("This forecast has too few quantiles for a hub; make it again.")
    table = _current(table)
    lengths = table["series"].map({x.series: _length(x) for x in results if x.columns("forecast")})
    if lengths.max() > 1.1 * lengths.min():
        one, other = table["series"][[lengths.idxmin(), lengths.idxmax()]]
        raise InputError(f"A hub takes rows of one length, and those of {one} and {other} differ.")
    times = table["time"].to_numpy("datetime64[D]")
    date = times[table["step"] == 1].max() if reference is None else as_date(reference)
    # A week that was dated by its start is labelled as the next opens, the day after its last.
    if lengths.min() == 7 and np.all((times - date).astype(int) % 7 == 1):
        _warn("To suit the reference date, each week is taken to end a day earlier than labelled.")
        times = times - 1
    horizons = (times - date).astype(float) / lengths.to_numpy()
    if len(wrong := np.flatnonzero(np.abs(horizons - horizons.round()) > 0.12)):
        name, time = table["series"].iloc[wrong[0]], times[wrong[0]]
        cause = f"The forecast of {name} for {time} is no whole number of rows from {date}"
        raise InputError(f"{cause}; give option `reference_date` a date on which a row ends.")
    columns = {"reference_date": date, "target": target, "horizon": horizons.round().astype(int)}
    columns |= {"target_end_date": times, "location": table["series"].to_numpy()}
    columns |= {"output_type": "quantile", "output_type_id": table["level"].to_numpy()}
    values = table["value"].to_numpy()
    return pd.DataFrame(columns | {"value": values if np.any(values % 1) else values.astype(int)})


def _current(table: pd.DataFrame) -> pd.DataFrame:
    """Without the series whose forecasts are over before the latest begin."""
    times = table.groupby("series", sort=False)["time"]
    stale = times.transform("max") < times.min().max()
    if len(names := table["series"][stale].unique()):
        _warn(f"The hub gets none of {len(names):,} series that ended early, such as {names[0]}.")
    return table[~stale]


def _warn(message: str) -> None:
    warnings.warn(message, ResultWarning, stacklevel=4)


def _length(result: "Result") -> float:
    """Of a row, in days."""
    times = np.append(result.columns("fitted")["time"][-1:], result.columns("forecast")["time"])
    days = float(np.diff(times.astype("datetime64[D]")).astype(float).mean())
    return (
        365.2425 / 12
        if 28 <= days <= 31 and times[0] + np.timedelta64(28, "D") != times[1]
        else days
    )
