"""The AIC of fits, and of two benchmarks that know nothing of epidemics."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.special import gammaln, xlogy

from ..data import COMPLETE, TESTED, WINDOW, Series, every_stream
from ..likelihoods import LIKELIHOODS
from ..numerics import fit_arma
from ..results import Problem, Result
from ._saved import series_of

_LONGEST_SEASON, _MOST_GAPS = 60, 300  # rows; either makes the ARMA slow
_LEAST_REPORTS = 10
_CLEARLY = 10.0  # in AIC


def _negative_binomial(counts: np.ndarray, exposures: np.ndarray) -> tuple[float, int]:
    """The greatest log-likelihood of independent reports at one rate, and its size."""
    from scipy.optimize import minimize  # slow to import

    y, exposures = counts[~np.isnan(counts)], exposures[~np.isnan(counts)]

    def cost(logs: np.ndarray) -> float:
        size, mean = np.exp(logs[0]), np.exp(logs[1]) * exposures * y.sum() / exposures.sum()
        terms = gammaln(y + size) - gammaln(size) - gammaln(y + 1) - size * np.log1p(mean / size)
        return -np.sum(terms + xlogy(y, mean / (mean + size)))

    first, bounds = [[0, 0], [1, 0], [0, 0.1]], [(-10, 16), (-5, 5)]
    found = minimize(
        cost, first[0], method="Nelder-Mead", bounds=bounds, options={"initial_simplex": first}
    )
    return -found.fun, 2


def _log_arma(counts: np.ndarray, exposures: np.ndarray, season: int) -> tuple[float, int]:
    """The same for an ARMA model of log(1 + report), with the Jacobian of that logarithm."""
    seen = np.flatnonzero(~np.isnan(counts))
    if len(seen) < _LEAST_REPORTS or not np.ptp(counts[seen]):
        return np.nan, 0
    stride = np.gcd.reduce(np.diff(seen))  # as of weekly reports among daily rows
    logs, season = (
        np.log1p(counts / exposures)[seen[0] : seen[-1] + 1 : stride],
        round(season / stride),
    )
    if np.isnan(logs).sum() > _MOST_GAPS:
        return np.nan, 0
    loglik, size = fit_arma(logs, season * (3 <= season <= min(_LONGEST_SEASON, len(logs) / 3)))
    return loglik - np.log(counts + exposures)[seen].sum(), size


def _columns(series: Series) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each stream's and group's reports, and how much each covers beside the usual one."""
    rows = np.maximum(np.round(series.durations / series.interval), 1)[:, None]
    for stream in every_stream(series).values():
        exposures = np.ones((cases := stream.cases.reshape(len(series), -1)).shape)
        for name in stream.columns.keys() & {WINDOW, COMPLETE, TESTED}:
            exposures = exposures * np.maximum(stream.columns[name].reshape(len(series), -1), 1e-9)
        exposures *= 1.0 if TESTED in stream.columns else rows
        for counts, own in zip(cases.T, exposures.T, strict=True):
            if (seen := ~np.isnan(counts)).any():
                yield counts, own / np.median(own[seen])


def benchmarks(series: Series, period: float | None = None) -> pd.DataFrame:
    """Each stream and group has its own. The season is the year unless given; for days, a week."""
    season = round((period or series.clock.year or 0) / series.interval)
    season, columns = 7 if 360 < season < 370 else season, list(_columns(series))
    found = {
        "independent negative binomials": [_negative_binomial(*x) for x in columns],
        "log-ARMA": [_log_arma(*x, season) for x in columns],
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


def _takes(fit: Result, what: str) -> bool:
    return getattr(LIKELIHOODS.get(fit.method), what, False)


def weigh(results: Sequence[Result]) -> None:
    """Adds `aic` and `benchmarks` to the details of the fits that scored the same reports."""
    fits = [r for r in results if "free" in r.setup and np.isfinite(r.loglik or np.nan)]
    if not fits:
        return
    # The exact method does not screen, so any other fit says which reports count.
    first = series_of(min(fits, key=lambda fit: _takes(fit, "takes_removals")))
    period = next((r.details["period"] for r in fits if "period" in r.details), None)
    table = benchmarks(first, period)
    if any(x.broadest for x in every_stream(first).values()):
        table = table[:0]  # they cannot score a suppressed count's range
    for fit in fits:
        assert isinstance(fit.problems, list) and fit.loglik is not None
        if _takes(fit, "takes_removals") and "removals" in series_of(fit).columns:
            fit.problems.append(
                Problem("Its log-likelihood is of the removals too, so it has no AIC.")
            )
        elif not np.array_equal(_reports(series_of(fit)), _reports(first)):
            cause = "Screening left it other reports than the rest have"
            fit.problems.append(Problem(f"{cause}, so it has no AIC."))
        else:
            fit.details.update(aic=2 * (_size(fit) - fit.loglik), benchmarks=table)
            fit.problems.extend(_doubts(fit, table))
