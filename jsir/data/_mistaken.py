"""Times that parse, but do not mean what they seem to."""

import numpy as np

from ._cells import plain, words
from ._table import Table

_REWRITE = "may be a week or a month; write 2020-W05 or 2020-05"


def refuse_coded(table: Table, name: str, values: np.ndarray) -> None:
    """Numbers that hold a calendar's parts, such as 202005, 2020.05 or 31032020."""
    known, rows = np.unique(values[np.isfinite(values)]), np.isfinite(values)
    if len(known) < 2:
        return
    if plain(name) != "time" and known[0] > 1000_00 and known[-1] < 2200_00 and not any(known % 1):
        raise table.fault(name, rows, _REWRITE)
    named = bool(words(name) & {"week", "month", "epiweek"})
    for scale in (1, 100):
        coded = np.round(known * scale, 6)
        years, parts = np.divmod(coded, 100)
        plausible = not np.any(coded % 1) and years[0] > 1000 and years[-1] < 2200
        if plausible and parts.min() >= 1 and parts.max() <= 53 and np.median(np.diff(coded)) == 1:
            table.refuse(name, rows & (named or years[0] < years[-1]), _REWRITE)
    years = known % 10_000
    if known[0] > 1_00_0000 and known[-1] < 32_00_0000 and 1500 < years.min() <= years.max() < 2200:
        table.refuse(name, rows, "may be a date; write it as 2020-03-31")


def refuse_restart(table: Table, name: str, values: np.ndarray) -> None:
    """The weeks, months or days of one series that begin again, as at New Year."""
    kinds = words(name)
    last = 12 if "month" in kinds else 28 if "day" in kinds and table.with_word("month") else 52
    falls = np.diff(values) < 0
    if np.sum(falls) < len(values) / 4 + 1 and last <= values.max() <= (53 if last > 12 else 12):
        again = falls & (values[:-1] >= last) & (values[1:] == 1)
        cause = "begins the count again; name the year's column too, as in option `time` year,week"
        table.refuse(name, np.append(False, again), cause)


def refuse_swapped(table: Table, name: str, dates: np.ndarray) -> None:
    """A spreadsheet of another locale makes dates of what texts it can, with parts swapped."""
    codes, texts = table.distinct(name)
    typed = np.array([text[:4].isdigit() for text in texts]) & ~np.isnat(dates)
    others = ~typed & ~np.isnat(dates)
    days = (dates - dates.astype("datetime64[M]"))[typed].astype(int) + 1
    if typed.sum() > 1 and others.any() and days.max() <= 12 and len(set(days)) < len(days):
        cause = "is written unlike other dates, so its day and month may be swapped; correct it"
        table.refuse(name, typed[codes], cause)


def refuse_stray(table: Table, name: str, dates: np.ndarray, rival: np.ndarray) -> None:
    """A few dates settle the order, but the rest would lie far closer together in the other."""
    both = ~np.isnat(dates) & ~np.isnat(rival)
    strays = ~np.isnat(dates) & ~both
    if both.sum() > strays.sum() and 5 * np.ptp(rival[both]) < np.ptp(dates[both]):
        cause = "has its day and month in another order than the rest; correct it"
        table.refuse(name, strays[table.distinct(name)[0]], f"{cause}, or set option `date_order`")
