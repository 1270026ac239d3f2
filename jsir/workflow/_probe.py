"""The data beside simulations of their fit: peaks, troughs, fade-outs and the spectrum."""

from collections.abc import Iterator

import jax.numpy as jnp
import jax.random as jr
import numpy as np
import pandas as pd

from .._copies import updated
from .._errors import InputError, check_range
from .._types import Array, Params
from ..data import MAIN, Series
from ..likelihoods import Column, Likelihood, Normal, columns_of, lasting, power
from ..models import Model, prepare
from ..numerics import as_key, bands, kernel
from ..results import Problem, Result
from ..statespace import MAX_VALUES, Dynamics
from ._saved import check_restorable, restored

_FEWEST, _LEAST_ROWS = 100, 6
_FADE_OUT = 3  # reports without a case
_SIMULATIONS = "The model's own simulations"
_UNUSUAL = 0.01  # a p-value
_LEVELS = {"lower": 0.025, "median": 0.5, "upper": 0.975}


@kernel
def _simulated(
    method: Likelihood, model: Model, params: Params, series: Series, key: Array, lanes: int
) -> tuple[Array, ...]:
    """The main counts of all the groups together, with the data as lane 0."""
    dynamics, (moves, draws) = Dynamics(model, params, series), jr.split(key)
    reports = dynamics.reports(dynamics.rows, method.simulated(dynamics, moves, lanes), draws)
    columns = columns_of(updated(series, streams={}), {MAIN: reports[MAIN]}, len(series))
    seen = jnp.stack([x.seen for x in columns]).any(axis=0)
    whole = Column(jnp.asarray(sum(x.counts for x in columns)), seen)
    spectra = power(whole)
    finite, alive = jnp.isfinite(spectra).all(axis=0), lasting([whole])
    kept = finite & (alive | (jnp.sum(alive & finite) <= _FEWEST))
    # With the data among them, a true model's lanes are exchangeable, and the test is exact.
    return *whole, spectra, Normal.of(spectra, kept).distances(spectra), kept, alive & finite


def _features(counts: np.ndarray, times: np.ndarray) -> dict[str, np.ndarray]:
    """Of reports by row and lane."""
    width = 1 if len(counts) < 40 else 3
    level = np.lib.stride_tricks.sliding_window_view(counts, width, axis=0).mean(axis=-1)
    high, low = (level > 1.5 * counts.mean(axis=0)), (level <= 0.75 * counts.mean(axis=0))
    rows = np.arange(1, len(level) + 1)[:, None]
    risen = np.maximum.accumulate(high * rows) > np.maximum.accumulate(low * rows)
    quiet = np.lib.stride_tricks.sliding_window_view(counts, _FADE_OUT, axis=0).sum(axis=-1) == 0
    return {
        "total": counts.sum(axis=0),
        "highest peak": counts.max(axis=0),
        "time to that peak": times[counts.argmax(axis=0)],
        "number of peaks": risen[0] + np.sum(risen[1:] > risen[:-1], axis=0),
        "lowest trough": level.min(axis=0),
        "fade-outs": np.sum(quiet[1:] > quiet[:-1], axis=0),
        "reports without a case": np.sum(counts == 0, axis=0),
    }


def _beside(values: np.ndarray) -> dict[str, np.ndarray]:
    """The data's values, which come first on the last axis, and the simulations' quantiles."""
    ends = np.quantile(values[..., 1:], list(_LEVELS.values()), axis=-1)
    return {"observed": values[..., 0], **dict(zip(_LEVELS, ends, strict=True))}


def probes_at(
    method: Likelihood, model: Model, params: Params, series: Series, key: Array, lanes: int
) -> dict:
    """The entries of `details`, for a bound method and a model that is prepared."""
    if len(series) < _LEAST_ROWS or np.sum(~np.isnan(series.rough)) < _LEAST_ROWS:
        raise InputError(f"Probes need {_LEAST_ROWS} reports or more.")
    found = _simulated(method, model, params, series, key, lanes)
    counts, seen, spectra, distances, kept, alive = map(np.asarray, found)
    if kept.sum() <= _FEWEST / 2:
        raise InputError("The simulations broke down; check for a rate that is negative or vast.")
    features = _features(counts[seen][:, kept], (series.times - series.start)[seen])
    values = np.array(list(features.values()), float)
    sides = np.mean([values <= values[:, :1], values >= values[:, :1]], axis=2)
    table = {"probe": list(features), **_beside(values)}
    cycles = bands(len(series)) @ np.arange(1, len(series) // 2 + 1)
    return {
        "probes": pd.DataFrame(table | {"p_value": np.minimum(2 * sides.min(axis=0), 1.0)}),
        "spectrum": pd.DataFrame(
            {"period": series.durations.sum() / cycles, **_beside(spectra[:, kept] ** 4)}
        ),
        "spectrum_p_value": float(np.mean(distances[kept] >= distances[0])),
        "died_out": float(1 - alive[1:].mean()),
    }


def _doubts(details: dict) -> Iterator[Problem]:
    table, changed = details["probes"], details.get("probed_at", {})
    unlike = _SIMULATIONS + "".join(f" with {name} at {x}" for name, x in changed.items())
    names = [*table["probe"][table["p_value"] < _UNUSUAL]]
    if names := names + ["spectrum"] * (details["spectrum_p_value"] < _UNUSUAL):
        effect = "it may predict each next report well, but not the epidemics as a whole"
        yield Problem(f"{unlike} are unlike the data in these: {', '.join(names)}. So {effect}.")
    if (share := details["died_out"]) > 0.95:
        yield Problem(f"{unlike} die out before the data do in {share:.0%} of runs; try imports.")


def with_probes(fit: Result, details: dict) -> Result:
    others = [p for p in fit.problems if not p.message.startswith(_SIMULATIONS)]
    return updated(fit, details=fit.details | details, problems=[*others, *_doubts(details)])


def probe(
    fit: Result,
    *,
    simulations: int = 1000,
    params: Params | None = None,
    model: Model | None = None,
    method: Likelihood | None = None,
    seed: int = 0,
) -> Result:
    """The fit with a check of whether its own simulations look like the data.

    The simulations run from the start, heedless of the reports. `details` gains `probes`, which
    has the data's peaks, troughs and fade-outs beside the middle 95% of the simulations'; and
    `spectrum`, which has the same for the power of log(1 + report) by period. `spectrum_p_value`
    tests the whole spectrum. Runs that die out long before the data do are left out, and
    `died_out` is their share. A p-value under 0.01 adds a warning. As the estimates were fitted to
    these data, the p-values err on the high side.

    Args:
        fit: From `fit` or `sample` with a likelihood method, or from `load`.
        simulations: How many.
        params: Values to simulate with, in place of those estimates; `probed_at` keeps them.
        model: The one fitted, if it has code of your own, which is never saved.
        method: Likewise.
        seed: Of the simulations.

    Returns:
        A copy of the fit, whose report shows the check, as `plot("spectrum")` does.

    Examples:
        >>> import jsir
        >>> cases = [6, 21, 52, 160, 390, 1100, 2900, 6100, 11000, 13000, 9800, 5900]
        >>> known = {"gamma": 1.0, "population": 1e5}
        >>> series, method = jsir.Series(range(1, 13), cases), jsir.Trajectory()
        >>> fit = jsir.fit(jsir.sir(), series, fixed=known, method=method)
        >>> probes = jsir.probe(fit).details["probes"].set_index("probe")
        >>> bool(probes.loc["highest peak", "p_value"] > 0.05)
        True
    """
    check_restorable(fit, "probe", "simulate")
    most = MAX_VALUES // (8 * len(fit.columns("fitted")["cases"]))
    check_range("simulations", simulations, 2 * _FEWEST, max(most, 2 * _FEWEST))
    saved = restored(fit, model, method, key := as_key(seed))
    model, values = prepare(saved.model, {**saved.params, **(params or {})}, saved.past)
    found = probes_at(saved.method, model, values, saved.past, key, simulations)
    changed = {name: np.asarray(x).tolist() for name, x in (params or {}).items()}
    return with_probes(fit, found | {"probed_at": changed})
