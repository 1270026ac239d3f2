"""Negative counts and falls in a running total, which take back cases reported earlier."""

import numpy as np

from .._errors import InputError
from ._rows import Rows

_FEWEST = 8  # reports, among which one negative count can be told from a column of changes
_OFTEN = 0.1  # of the reports
_REACH = 14  # rows between a slip and its correction
_NOTABLE = 0.1  # of the earlier cases


def corrected(rows: Rows, totals: bool) -> Rows:
    """Such a row's own cases are not known, so it is missing, as is any slip that it undoes."""
    if not len(falls := np.flatnonzero(rows.cases < 0)):
        return rows
    reports, cases = np.sum(~np.isnan(rows.rough)), rows.cases.copy()
    if reports < _FEWEST or len(falls) > max(3, _OFTEN * reports) or np.isinf(cases[falls]).any():
        raise InputError(_refusal(rows, falls, totals))
    cases[falls], slips, large = np.nan, [], False
    for k in falls.tolist():
        if (j := _slip(cases, k, -rows.cases[k])) is not None:
            between = np.arange(min(j, k), max(j, k))
            cases[j] = cases[between[(cases[between] == 0) & (j > k)]] = np.nan
            slips.append(j)
        else:
            large |= -rows.cases[k] > _NOTABLE * np.nansum(cases[:k])
    one, where = len(falls) == 1, rows.named(falls)
    what = f"The total falls at {where}" if totals else f"The count is negative at {where}"
    text = f"{what}, which was taken for {'a correction' if one else 'corrections'}"
    text += f", so {'that report is' if one else 'those reports are'} missing."
    if slips:
        text += f" So is the leap of the same size at {rows.named(np.sort(slips))}."
    if large:
        text += (
            f" Earlier counts may be too high, as {-rows.cases[falls].sum():,.0f} were taken back."
        )
    return rows.having(cases, text)


def _slip(cases: np.ndarray, k: int, size: float) -> int | None:
    """A row nearby that stands above its neighbours by about this much."""

    def level(j: int) -> float:
        near = np.delete(cases[max(j - 3, 0) : j + 4], min(j, 3))
        return float(np.median(near)) if len(near := near[~np.isnan(near)]) else np.nan

    near = np.arange(max(k - _REACH, 0), min(k + _REACH + 1, len(cases)))
    for j in sorted(near[cases[near] > 0.6 * size], key=lambda j: abs(j - k)):
        usual = level(j)
        if cases[j] > 3 * usual + 10 and 0.6 < (cases[j] - usual) / (size + level(k)) < 1.6:
            return int(j)
    return None


def _refusal(rows: Rows, falls: np.ndarray, totals: bool) -> str:
    more = f", as are {len(falls) - 1:,} more" * (len(falls) > 1)
    if totals:
        cause = f"The total in {rows.row(falls[0])} is below an earlier total{more}"
        return f"{cause}; correct or blank it, or check option `cumulative`."
    cause = f"The count of cases in {rows.row(falls[0])} is negative{more}"
    return f"{cause}; correct it or blank it."
