"""The AIC of fits, and of two benchmarks that know nothing of epidemics."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.special import gammaln, xlogy

from ..data import Series, every_stream
from ..numerics import fit_arma
from ..results import Problem, Result
from ._saved import series_of

_LONGEST_SEASON, _MOST_GAPS = 60, 300  # rows; either makes the ARMA slow
_LEAST_REPORTS = 10
_CLEARLY = 10.0  # in AIC


def _negative_binomial(counts: np.ndarray) -> tuple[float, int]:
    """The greatest log-likelihood of independent reports with one law, and its size."""
    from scipy.optimize import minimize_scalar  # slow to import

    y = counts[~np.isnan(counts)]

    def cost(log_size: float) -> float:
        size, mean = np.exp(log_size), y.mean()
        terms = gammaln(y + size) - gammaln(size) - gammaln(y + 1) - size * np.log1p(mean / size)
        return -np.sum(terms + xlogy(y, mean / (mean + size)))

    return -minimize_scalar(cost, bounds=(-10, 16), method="bounded").fun, 2


def _log_arma(counts: np.ndarray, season: int) -> tuple[float, int]:
    """The same for an ARMA model of log(1 + report), with the Jacobian of that logarithm."""
    seen = np.flatnonzero(~np.isnan(counts))
    if len(seen) < _LEAST_REPORTS or not np.ptp(counts[seen]):
        return np.nan, 0
    stride = np.gcd.reduce(np.diff(seen))  # as of weekly reports among daily rows
    logs, season = np.log1p(counts[seen[0] : seen[-1] + 1 : stride]), round(season / stride)
    if np.isnan(logs).sum() > _MOST_GAPS:
        return np.nan, 0
    loglik, size = fit_arma(logs, season * (3 <= season <= min(_LONGEST_SEASON, len(logs) / 3)))
    return loglik - np.nansum(logs), size


def benchmarks(series: Series, period: float | None = None) -> pd.DataFrame:
    """Each stream and group has its own. The season is the year unless given; for days, a week."""
    season = round((period or series.clock.year or 0) / series.interval)
    season = 7 if 360 < season < 370 else season
    each = every_stream(series).values()
    columns = [x for stream in each for x in stream.cases.reshape(len(series), -1).T]
    columns = [x for x in columns if not np.isnan(x).all()]
    found = {
        "independent negative binomials": [_negative_binomial(x) for x in columns],
        "log-ARMA": [_log_arma(x, season) for x in columns],
    }
    loglik, size = np.sum(list(found.values()), axis=1).T
    table = {"benchmark": list(found), "loglik": loglik, "parameters": size}
    return pd.DataFrame(table | {"aic": 2 * (size - loglik)}).dropna()


def _size(fit: Result) -> float:
    """The free parameters. A penalised shape counts by its effective number."""
    roles, size = fit.setup["roles"], 0.0
    for name, *_, length in fit.setup["free"]:
        own = (length or 1) - (roles[name] == "weights")
        size += (
            fit.details.get("shape_degrees_of_freedom", own) if roles[name] == "weights" else own
        )
    return size


def _reports(series: Series) -> np.ndarray:
    """Those that a likelihood scores, without any missing ones at the start."""
    flat = np.concatenate([x.rough.ravel() for x in every_stream(series).values()])
    return flat[~np.isnan(flat)]


def _doubts(fit: Result, table: pd.DataFrame) -> Iterator[Problem]:
    if len(table) and (gap := fit.details["aic"] - table["aic"].min()) > _CLEARLY:
        name = table["benchmark"][table["aic"].idxmin()]
        cause = f"The benchmark of {name}, which knows nothing of epidemics, has an AIC {gap:,.0f}"
        yield Problem(f"{cause} lower; so this model misses much of the pattern.")


def weigh(results: Sequence[Result]) -> None:
    """Adds `aic` and `benchmarks` to the details of the fits that scored the same reports."""
    fits = [r for r in results if "free" in r.setup and np.isfinite(r.loglik or np.nan)]
    if not fits:
        return
    first = series_of(fits[0])
    period = next((r.details["period"] for r in fits if "period" in r.details), None)
    table = benchmarks(first, period)
    if any(x.broadest for x in every_stream(first).values()):
        table = table[:0]  # they cannot score a suppressed count's range
    for fit in fits:
        assert isinstance(fit.problems, list) and fit.loglik is not None
        if not np.array_equal(_reports(series_of(fit)), _reports(first)):
            cause = "It scored other reports than the first fit did, as their screening differed"
            fit.problems.append(Problem(f"{cause}, so it has no AIC."))
            continue
        fit.details.update(aic=2 * (_size(fit) - fit.loglik), benchmarks=table)
        fit.problems.extend(_doubts(fit, table))
