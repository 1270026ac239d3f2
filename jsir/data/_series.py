"""One series of reports, checked once and then safe to pass through `jit` and `vmap`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import FrozenInstanceError, dataclass, replace
from importlib import import_module
from operator import itemgetter
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._copies import updated
from .._errors import InputError
from .._jax import is_traced, when_imported
from . import _reporting, _revisions, _streams
from ._checks import as_column, check_table
from ._clock import Clock
from ._contacts import grouped
from ._groups import members, with_members
from ._intervals import spread, tile
from ._reporting import (
    NEUTRAL,
    PUBLISHED,
    TESTED,
    WINDOW,
    Reporting,
    Unclear,
)
from ._revisions import Text, stream_of

BRIEF = 1e-12  # of the usual interval
_FERTILE = 0.1  # yearly births per head, twice the most in any human population


@dataclass(init=False, repr=False, eq=False)
class Series:
    """Reported counts over intervals of time.

    Rows are put in order of time. A gap of several usual intervals is filled with missing
    reports, so a series may have more rows than were given.

    Args:
        times: Numbers or dates. A row's count covers the interval that ends at its time.
        cases: Counts, with NaN for a missing report.
        population: One number, or one for each row.
        births: Births during each row's interval.
        removals: Recoveries and deaths during each row's interval, for the exact method.
        covariates: Further columns, which a model's rates read by name.
        duration: The length of each row's interval, for records of uneven length.
        time_marks: "start" if times open their intervals. `times` then holds the ends.
        time_unit: "day", "week" or "year". Dates and decimal years need none.
        name: Shown in results.
        place: Names the row at an index, for error messages.

    Examples:
        >>> import jsir
        >>> jsir.Series(["2020-03-01", "2020-03-08", "2020-03-15"], [3, 9, 20], population=5e4)
        series: 3 reports from 2020-03-01 to 2020-03-15, with population
    """

    times: Any
    durations: Any
    cases: Any
    columns: dict[str, Any]  # population, births, removals, covariates, and those of _reporting
    delays: Any  # None, or the chances of 0, 1, 2... rows from infection to report
    streams: dict[str, "Series"]  # further reports, on the same rows
    contacts: Any  # None, or by group and group. Counts and columns are then by row and group.
    # The rest is static.
    groups: tuple[str, ...]
    clock: Clock
    interval: float  # the usual duration
    longest: float
    widest: int  # at least the most rows that one report sums
    broadest: int  # and the most counts in a suppressed one's range
    _text: Text

    def __init__(
        self,
        times: ArrayLike,
        cases: ArrayLike,
        *,
        population: ArrayLike | None = None,
        births: ArrayLike | None = None,
        removals: ArrayLike | None = None,
        covariates: Mapping[str, ArrayLike] | None = None,
        duration: ArrayLike | None = None,
        time_marks: str = "end",
        time_unit: str | None = None,
        name: str = "series",
        place: Callable[[int], str] = lambda k: f"row {k + 1}",
    ) -> None:
        if time_marks not in ("start", "end"):
            raise InputError(f"Set option `time_marks` to start or end, not '{time_marks}'.")
        self.clock, numbers = Clock.of(times, time_unit)
        if numbers.ndim != 1 or not len(numbers):
            raise InputError("Times must be one column with at least one row.")
        order = np.argsort(numbers, kind="stable")
        numbers = numbers[order]

        def row(k: int) -> str:
            time = f" (time {self.clock.text(numbers[k])})" if np.isfinite(numbers[k]) else ""
            return place(order[k]) + time

        given = {"cases": cases, "population": population, "births": births, "duration": duration}
        given["removals"] = removals
        present = {key: x for key, x in {**(covariates or {}), **given}.items() if x is not None}
        table = {key: as_column(key, x, len(numbers))[order] for key, x in present.items()}
        check_table(numbers, table, row)
        tiling = tile(numbers, table.pop("duration", None), time_marks == "start", row, time_unit)
        self.times, self.durations = tiling.edges[1:], np.diff(tiling.edges)
        self.interval, self.longest = tidy(tiling.usual), tidy(self.durations.max())

        notes = [*tiling.notes, *tiling.absent]
        self.cases = np.full(len(self.times), np.nan)
        self.cases[tiling.position] = table.pop("cases")
        if np.any(self.cases % 1 > 0):
            notes.append("Some counts are not whole numbers.")
        self.columns, self.delays, self.streams = {}, None, {}
        self.contacts, self.groups = None, ()
        for key in [key for key in table if key in NEUTRAL or key == "removals"]:
            self.columns[key] = np.full(len(self.times), NEUTRAL.get(key, np.nan))
            self.columns[key][tiling.position] = table.pop(key)  # and never interpolated
        self.widest, self.broadest = _reporting.sizes(self.columns).values()
        for key, values in table.items():
            self.columns[key] = spread(key, values, tiling.position, tiling.edges)
            if blank := np.count_nonzero(np.isnan(values)):
                notes.append(f"{blank} missing values of {key} were interpolated.")
        if self.clock.year and {"births", "population"} <= self.columns.keys():
            rates = self.columns["births"] / self.durations / self.columns["population"]
            if (yearly := np.median(rates) * self.clock.year) > _FERTILE:
                notes.append(
                    f"Births come to {yearly:.0%} of the population a year; "
                    "check that they are for each row's interval, and not yearly totals."
                )
        self._text = Text(name, tuple(notes))

    @staticmethod
    def of_groups(stack: Sequence["Series"], contacts: Any, name: str = "groups") -> "Series":
        """Groups that infect each other, such as ages or places, as one series.

        Its `cases` and columns are by row and group. Every model is then stratified by them.

        Args:
            stack: A series for each group, with its name and population.
            contacts: A cell is the contacts that one person of its row has with its column. It is a
                file or data frame that names the groups, or an array in their order.
            name: Shown in results.

        Returns:
            A series with these `groups` and `contacts`.

        Examples:
            >>> import jsir
            >>> young = jsir.Series([1, 2, 3], [4, 9, 21], population=2e4, name="young")
            >>> old = jsir.Series([1, 2, 3], [1, 5, 8], population=8e4, name="old")
            >>> jsir.Series.of_groups([young, old], [[9, 4], [1, 6]])
            groups: 3 reports from 1 to 3 in 2 groups, with population
        """
        if isinstance(stack, Series) or not all(isinstance(x, Series | Unreadable) for x in stack):
            raise InputError("Give the groups as a list with a jsir.Series for each.")
        return grouped(stack, contacts, name)

    @property
    def name(self) -> str:
        return self._text.name

    @property
    def notes(self) -> tuple[str, ...]:
        """What was filled in or looked odd. Results repeat these as warnings."""
        return self._text.notes

    @property
    def problems(self) -> list[tuple[str, str | None]]:
        """The notes, each with any status that it calls for."""
        return [(str(x), "unclear_counts" if isinstance(x, Unclear) else None) for x in self.notes]

    @property
    def rough(self) -> Any:
        """The counts, with the middle of its range for one that is suppressed."""
        return _reporting.rough(self.cases, self.columns)

    @property
    def start(self) -> Any:
        """The time at which the first interval opens."""
        return self.times[0] - self.durations[0]

    @property
    def reporting(self) -> Reporting | None:
        """The laws of the delays and the choice of weekdays, if `with_reporting` was given any."""
        return self._text.request

    @property
    def is_plain(self) -> bool:
        """Whether each report is of its own row's infections, with nothing to allow for."""
        return self.delays is None and NEUTRAL.keys().isdisjoint(self.columns)

    def __setattr__(self, name: str, value: object) -> None:
        if "_text" in vars(self):  # which the constructor sets last
            raise FrozenInstanceError(f"cannot assign to field {name!r}")
        vars(self)[name] = value

    def __eq__(self, other: object) -> Any:
        return import_module("equinox").tree_equal(self, other)

    def __len__(self) -> int:
        return self.times.shape[-1]

    def with_cases(
        self, cases: Any, name: str | None = None, streams: Mapping[str, Any] | None = None
    ) -> "Series":
        """The same intervals with other counts. They are not checked, and so may be traced.

        A further stream keeps its counts unless it is among `streams`.
        """
        if np.shape(cases) != self.cases.shape:
            needed = " by ".join(map(str, self.cases.shape))
            raise InputError(f"{needed} counts are needed, not an array of {np.shape(cases)}.")
        traced, columns, others = is_traced(cases), self.columns, dict(self.streams)
        cases = _arrays(traced).asarray(cases, float)
        if PUBLISHED in columns and not traced:
            columns = columns | {PUBLISHED: cases}
        for key, counts in (streams or {}).items():
            if key not in others:
                raise InputError(f"The series has no stream '{key}'; add it with `with_stream`.")
            others[key] = others[key].with_cases(counts)
        text = Text(self.name if name is None else name, self.notes, self.reporting)
        return updated(self, cases=cases, columns=columns, streams=others, _text=text)

    def with_stream(
        self,
        name: str,
        counts: ArrayLike,
        *,
        delays: Any = None,
        window: ArrayLike = 1,
        tested: ArrayLike | None = None,
        weekdays: bool | Sequence[float] | None = None,
        late: Any = None,
    ) -> "Series":
        """With a further column of reports of the same epidemic, such as admissions or deaths.

        It counts infections unless the model's `streams` say otherwise, and has its own parameters,
        such as `rho_deaths` and `phi_deaths`.

        Args:
            name: Names its parameters, and its columns in results.
            counts: One for each row of the series, with NaN where there is no report.
            delays: As for `with_reporting`.
            window: How many rows a report sums, its own the last; one number or one for each row.
                Weekly counts on daily rows have 7, and NaN on the other days.
            tested: For a survey, the people in each row among whom the counts were positive.
            weekdays: As for `with_reporting`.
            late: Likewise.

        Returns:
            A series whose `streams` have this one.

        Examples:
            >>> import jsir
            >>> series, blank = jsir.Series([1, 2, 3, 4], [40, 52, 49, 61]), float("nan")
            >>> series.with_stream("deaths", [blank, 3, blank, 5], window=2, delays=[0.5, 0.5])
            series: 4 reports from 1 to 4, with deaths
        """
        if not (isinstance(name, str) and name):
            raise InputError(f'Give a stream a name such as "deaths", not {name!r}.')
        if self.groups:
            each = self._by_group(counts=counts, window=window, tested=tested)
            how = {"delays": delays, "weekdays": weekdays, "late": late}
            return with_members(self, lambda x: x.with_stream(name, **each[x.name], **how))
        try:
            own = as_column(name, counts, len(self))
            columns = {WINDOW: as_column("window", window, len(self))}
            if np.isnan(own).all() and np.ndim(window) == 0 and (rows := columns[WINDOW][0]) > 1:
                columns[WINDOW][np.arange(1, len(self) + 1) % rows > 0] = 1.0
            if tested is not None:
                columns[TESTED] = as_column("tested", tested, len(self))
            stream = stream_of(self, name, own, columns)
            stream = stream.with_reporting(delays=delays, weekdays=weekdays, late=late)
        except InputError as error:
            raise InputError(_streams.in_stream(name, str(error))) from None
        return _streams.attached(self, name, stream)

    def _by_group(self, **columns: Any) -> dict[str, dict[str, Any]]:
        """Each group's part of columns that are by row and group, or the same for all."""
        for key, x in columns.items():
            if np.ndim(x) > 1 and np.shape(x) != self.cases.shape:
                raise InputError(f"Give {key} by row and group, and not as {np.shape(x)}.")
        return {
            name: {key: np.asarray(x)[:, k] if np.ndim(x) > 1 else x for key, x in columns.items()}
            for k, name in enumerate(self.groups)
        }

    def with_notes(self, *notes: str) -> "Series":
        return updated(self, _text=replace(self._text, notes=(*self.notes, *notes)))

    def with_reporting(
        self,
        *,
        delays: Any = None,
        late: Any = None,
        weekdays: bool | Sequence[float] | None = None,
        imported: ArrayLike | None = None,
        as_of: str | float | None = None,
    ) -> "Series":
        """The same counts, with how they were reported. What is not given stays as it was.

        A law is text such as "gamma(8d,4d)", by its mean and standard deviation, either of which
        may have a standard error, as in "gamma(8d+-1d,4d)"; or the chances of 0, 1, 2... rows.

        Args:
            delays: The law of the time from infection to a report's date, or a list of laws,
                which add.
            late: The law of the time from a row's date until its cases are in the file. Rows
                that are under 2% complete become missing.
            weekdays: Whether the day of the week affects the reports, or its seven factors from
                Monday (without dates, from the first row). By default a fit decides.
            imported: Cases infected elsewhere, beside the local ones, in each row.
            as_of: The time of the file, if not the end of its last row. Later rows are dropped.

        Returns:
            A series that every fit and simulation reads in that way.

        Examples:
            >>> import jsir
            >>> series = jsir.Series([1, 2, 3, 4], [40, 52, 49, 16], time_unit="day")
            >>> series = series.with_reporting(delays="gamma(5d,2d)", late=[0.25, 0.5, 0.25])
            >>> series.to_pandas()["complete"].tolist()
            [1.0, 1.0, 0.75, 0.25]
        """
        if self.groups:
            each = self._by_group(imported=imported)
            how = {"delays": delays, "late": late, "weekdays": weekdays, "as_of": as_of}
            return with_members(self, lambda x: x.with_reporting(**each[x.name], **how))
        return _revisions.reported(self, delays, late, weekdays, imported, as_of)

    def __repr__(self) -> str:
        if not isinstance(self.times, np.ndarray) or self.times.ndim != 1:
            return f"Series({self.cases!r})"
        first, last = map(self.clock.text, self.times[[0, -1]])
        shown = [name for name in self.columns if name not in NEUTRAL] + [*self.streams]
        more = f", with {', '.join(shown)}" if shown else ""
        more = f" in {len(self.groups)} groups" * bool(self.groups) + more
        return f"{self.name}: {len(self):,} reports from {first} to {last}{more}"

    def to_pandas(self) -> pd.DataFrame:
        """A row for each interval, labelled by its end, and for each of any groups."""
        if self.groups:
            tables = {x.name: x.to_pandas() for x in members(self)}
            return (
                pd.concat(tables, names=["group", ""]).reset_index("group").reset_index(drop=True)
            )
        head = {"time": self.clock.labels(self.times), "duration": self.durations}
        plain = {name: name.removeprefix("report.") for name in NEUTRAL}
        names = {name: short for name, short in plain.items() if short not in self.columns}
        table = pd.DataFrame(head | {"cases": self.cases} | self.columns)
        others = {f"reports_{name}": x.cases for name, x in self.streams.items()}
        return table.rename(columns=names).assign(**others)

    @property
    def unpadded(self) -> Any:
        """Which rows are the series' own."""
        return ~self.is_padding(self.durations)

    def is_padding(self, duration: Any) -> Any:
        """Whether a row that lasts so long was only added to round the length."""
        return duration <= 2 * BRIEF * self.interval

    def with_columns(self, **columns: ArrayLike) -> "Series":
        """The same reports with population, births or covariates added or replaced."""
        if self.groups:
            each = self._by_group(**columns)
            return with_members(self, lambda x: x.with_columns(**each[x.name]))
        added = {key: as_column(key, value, len(self)) for key, value in columns.items()}
        table = {**self.columns, **added}
        times, text = self.times, self.clock.text
        check_table(
            times, table | {"cases": self.cases}, lambda k: f"the row at time {text(times[k])}"
        )
        if blank := [key for key, values in added.items() if np.isnan(values).any()]:
            raise InputError(f"The new column '{blank[0]}' has missing values; fill them in.")
        return updated(self, columns=table)

    def death_rate(self) -> Any:
        """The constant per-capita rate that reconciles the births with the population's change.

        It is zero where the population grew by more than its births.
        """
        jnp = _arrays(True)
        people, durations = self.columns["population"], self.durations * self.unpadded
        people = people.sum(axis=1) if self.groups else people
        deaths = jnp.sum(self.columns["births"][1:]) - (people[-1] - people[0])
        exposure = jnp.sum(durations[1:] * (people[1:] + people[:-1])) / 2
        return jnp.maximum(deaths / exposure, 0.0)


def _arrays(traced: bool) -> ModuleType:
    return import_module("jax.numpy") if traced else np


def _register(jax: ModuleType) -> None:
    """As a PyTree. It is no Equinox module, so that a file can be read without JAX."""
    names = [*Series.__annotations__]
    dynamic, static = names[:7], names[7:]
    keys = [*map(jax.tree_util.GetAttrKey, dynamic)]
    arrays, fixed = itemgetter(*dynamic), itemgetter(*static)

    def flatten(series: Series) -> tuple:
        return arrays(vars(series)), fixed(vars(series))

    def with_keys(series: Series) -> tuple:
        return [*zip(keys, arrays(vars(series)), strict=True)], fixed(vars(series))

    def unflatten(rest: tuple, leaves: tuple) -> Series:
        vars(series := object.__new__(Series)).update(zip(names, (*leaves, *rest), strict=True))
        return series

    jax.tree_util.register_pytree_with_keys(Series, with_keys, unflatten, flatten)


when_imported(_register)


@dataclass(frozen=True)
class Unreadable:
    """Stands in a stack for a series whose rows could not be read. Used as one, it says why."""

    name: str
    reason: str

    def __getattr__(self, attribute: str) -> Any:
        known = (*Series.__annotations__, "is_plain", "reporting", "rough")
        if attribute in known and not attribute.startswith("_"):
            raise InputError(f"The series '{self.name}' could not be read: {self.reason}")
        raise AttributeError(attribute)


def tidy(x: float) -> float:
    """Static lengths lose their rounding noise, or equal series would compile apart."""
    return float(f"{x:.9g}")
