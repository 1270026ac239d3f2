"""Reading a table's further columns of reports, each as its main counts are read."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from .._errors import InputError, check_choice, check_range
from ._absent import ABSENT, LONGEST
from ._assembly import Assembler
from ._layout import Layout
from ._reporting import TESTED, WINDOW
from ._revisions import stream_of
from ._schedule import doubt_about_blanks
from ._series import Series
from ._streams import attached, in_stream, on_rows_of
from ._table import Options, Table

_OWN = "delays", "window", "absent", "cumulative", "weekdays", "late", "events"  # options
_ROUNDS = 5  # of a survey, that could not all grow by chance


def named_streams(streams: object, surveys: object) -> tuple[dict, dict]:
    """The options as mappings: to each stream's own options, and to its column of those tested."""
    if isinstance(streams, str):
        streams = [streams]
    if isinstance(streams, list | tuple):
        streams = dict.fromkeys(streams)
    if not isinstance(streams, Mapping | None):
        raise InputError('Give option `streams` columns, such as {"deaths": "gamma(20d,8d)"}.')
    if not isinstance(surveys, Mapping | None):
        raise InputError('Give option `surveys` pairs of columns, such as {"positive": "tested"}.')
    tested = {str(name): str(column) for name, column in (surveys or {}).items()}
    found: dict = {name: {} for name in tested}
    for name, given in (streams or {}).items():
        found[str(name)] = own = dict(given) if isinstance(given, Mapping) else {"delays": given}
        for option in own:
            check_choice("streams", option, _OWN)
        check_choice("absent", own.get("absent"), ABSENT)
        check_range("window", own.get("window"), 1, LONGEST)
    return found, tested


@dataclass(frozen=True)
class Column:
    """One further stream of a file."""

    name: str
    assembler: Assembler
    tested: str | None

    def added(self, series: Series, table: Table, reported: Callable[[Series], Series]) -> Series:
        try:
            stream = self._read(series, table)
            stream = reported(stream) if self.tested is None else self._delayed(stream)
        except InputError as error:
            raise InputError(in_stream(self.name, str(error))) from None
        notes = [in_stream(self.name, note) for note in stream.notes]
        return attached(series, self.name, stream).with_notes(*notes)

    def _delayed(self, survey: Series) -> Series:
        """Late results lessen the people tested as much as the positives, so nothing is learnt."""
        return survey.with_reporting(delays=self.assembler.o.delays)

    def _read(self, series: Series, table: Table) -> Series:
        layout, o = self.assembler.layout, self.assembler.o
        read = self.assembler.series(table, self.name)
        notes = [note for note in read.notes if note not in series.notes]
        counts, columns = on_rows_of(series, read)
        if o.absent == "zero":  # a column that ends early has yet to be reported
            strict = Assembler(layout, Options(**vars(o) | {"absent": "missing"}))
            filled = on_rows_of(series, strict.series(table, self.name))[0] >= 0
            unreported = (np.cumsum(filled[::-1])[::-1] == 0) & (counts == 0)
            counts[unreported] = np.nan
        if self.tested is not None:
            layout = replace(layout, columns=layout.columns | {"cases": self.tested})
            people = Assembler(layout, o).series(table, self.name)
            columns[TESTED] = tested = on_rows_of(series, people)[0]
            rounds = np.array([counts, tested])[:, tested > 0]
            growing = rounds.shape[1] >= _ROUNDS and np.all(np.diff(rounds) >= [[0], [1]])
            cause = (
                "Those tested and the positives only grow, but were not taken for running totals"
            )
            notes += [f"{cause}; if they are, give each row's own."] * bool(growing)
        stream = stream_of(series, self.name, counts, columns)
        if layout.flows and o.absent is None and WINDOW not in stream.columns:
            notes += doubt_about_blanks(stream.rough) * bool(np.any(stream.rough >= 0))
        return stream.with_notes(*notes)


def columns_of(
    whole: Table, layout: Layout, o: Options, decide: Callable[[Assembler], Assembler]
) -> Iterator[Column]:
    used = {layout.columns.get("cases"): "the main counts"}
    for name, given in o.streams.items():
        column, tested = whole.require("streams", name), o.surveys.get(name)
        if column in used:
            raise InputError(f"Column '{column}' holds {used[column]}, so it is no further stream.")
        used[column] = f"the stream '{name}'"
        kept = {role: x for role, x in layout.columns.items() if role == "duration"}
        own = replace(layout, columns=kept | {"cases": column}, covariates={}, notes=())
        events = given.get("events", own.observed != "prevalence") and tested is None
        options = vars(o) | dict.fromkeys(("delays", "window", "imported", "population")) | given
        if not events:
            options |= {"cumulative": False, "absent": "missing", "window": None}
            options |= {"weekdays": None, "late": None}
        assembler = Assembler(replace(own, flows=events), Options(**options))
        yield Column(name, decide(assembler), tested and whole.require("surveys", tested))
