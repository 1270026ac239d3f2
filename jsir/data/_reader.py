"""From a user's table, or from the data that ship with jsir, to one `Series` or many."""

from collections.abc import Mapping, Sequence
from inspect import signature
from pathlib import Path
from typing import Any

from ._opened import Opened, Reading
from ._series import Series, Unreadable
from ._table import Options

_MEASLES = Path(__file__).parent / "measles"  # its NOTICE gives the source and licence


def read(
    source: Any,
    *,
    time: str | None = None,
    cases: str | None = None,
    births: str | None = None,
    removals: str | None = None,
    population: str | float | Mapping[str, float] | None = None,
    covariates: Sequence[str] = (),
    demography: Any = None,
    where: Mapping[str, object] | None = None,
    start: str | float | None = None,
    end: str | float | None = None,
    time_unit: str | None = None,
    duration: str | None = None,
    time_marks: str | None = None,
    cumulative: bool | None = None,
    absent: str | None = None,
    window: int | None = None,
    line_list: bool = False,
    delays: Any = None,
    late: Any = None,
    weekdays: bool | Sequence[float] | None = None,
    imported: str | None = None,
    streams: Mapping[str, Any] | Sequence[str] | None = None,
    surveys: Mapping[str, str] | None = None,
    groups: str | None = None,
    contacts: Any = None,
    versions: str | None = None,
    as_of: str | float | None = None,
    date_order: str | None = None,
    weeks: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Series:
    r"""Read one series. Columns with usual names are found unasked, and nothing unclear is guessed.

    Args:
        source: A file of CSV, TSV, xlsx or Parquet; "-" for standard input; an open file; or a
            data frame.
        time: The column of dates, weeks, decimal years or numbers; or two, such as "year,week".
        cases: The column of counts. A blank cell or NA is a missing report, and one such as
            <5 or 1-4 is a range.
        births: The column of births during each row's interval.
        removals: The column of recoveries and deaths in each interval, for the exact method.
        population: A column, one number, or one for each group by its name.
        covariates: Further columns for a model's rates to read.
        demography: A second source, with a row of births and population for each year.
        where: Keep only the rows with these values, such as `{"town": "London"}`.
        start: The first time to keep.
        end: The last time to keep.
        time_unit: "day", "week" or "year". A time column with such a name needs none.
        duration: The column of each record's length, where they differ.
        time_marks: "start" if times open their intervals, or "end" if they close them.
        cumulative: Whether the counts are running totals. By default the file shows it.
        absent: What an absent row is: "missing", "zero", or "carried" into the next report.
            Unless the counts show otherwise, it is missing.
        window: How many intervals each count is the sum of, where they overlap.
        line_list: Whether each row is one case, dated by `time`.
        delays: The law of the time from infection to a report's date, such as "gamma(8d,4d)" by
            its mean and standard deviation; or a list of laws, which add.
        late: The law of the time from a row's date until its cases are in the file.
        weekdays: Whether the day of the week affects the reports. By default a fit decides.
        imported: The column of cases infected elsewhere, beside the local ones in `cases`.
        streams: Further columns of reports, each with its delays or `None`, such as
            `{"deaths": "gamma(20d,8d)"}`. In place of the delays, a mapping may give a column's
            own `delays`, `window`, `absent`, `cumulative`, `weekdays` and `late`, and with
            `"events": False` say that it counts a compartment. The last four default to the file's.
        surveys: Columns of positives, each with that of the people tested.
        groups: The column that names groups which infect each other, such as ages. Each needs its
            population.
        contacts: A file or data frame whose first row and column name the groups. A cell is the
            contacts that one person of its row has with its column.
        versions: The column that says when each value was published. A value stands until a
            later one replaces it, and the earlier ones show how complete the last rows are.
        as_of: Use only what was known at this time.
        date_order: "dmy", "mdy" or "ymd", where the dates do not show it.
        weeks: "iso" or "mmwr", where the weeks do not show it.
        decimal: "." or ",", where the numbers do not show it.
        encoding: Of a text file, such as "cp1251".
        sheet: Of a workbook.

    Returns:
        The reports in order of time. Its `notes` say what was filled in or looked odd.

    Examples:
        >>> import jsir
        >>> from io import StringIO
        >>> jsir.read(StringIO("date,cases\n2020-03-01,4\n2020-03-08,9\n2020-03-15,21"))
        data: 3 reports from 2020-03-01 to 2020-03-15
    """
    return read_table(by=None, **locals()).stack[0]


def read_stack(source: Any, by: str, **options: Any) -> list[Series | Unreadable]:
    """Read a series for each value in a column, for a `Batch`.

    Args:
        source: As for `read`.
        by: The column that names the series. A `demography` may have it too. In a table with a
            column for each series, it is any new name.
        **options: Those of `read`.

    Returns:
        The series, in order of first appearance. One with a fault in its rows keeps its place as
            an `Unreadable`, and its result names the fault.

    Examples:
        >>> import jsir
        >>> import pandas as pd
        >>> table = pd.DataFrame({"day": [1, 2, 3], "north": [4, 9, 21], "south": [0, 2, 5]})
        >>> jsir.read_stack(table, by="region")
        [north: 3 reports from 1 to 3, south: 3 reports from 1 to 3]
    """
    return read_table(source, by, **options).stack


def open_table(
    source: Any, by: str | None, guess: bool = False, flows: bool = True, **options: Any
) -> Opened:
    """With `guess`, a choice that the user must make is made for them, to show what is there.

    Counts that are not of `flows`, such as prevalence, are never taken for totals or as carried.
    """
    bound = signature(read).bind(source, **options)
    bound.apply_defaults()
    return Opened.of(Options(**bound.arguments), by, guess, flows)


def read_table(source: Any, by: str | None, **options: Any) -> Reading:
    return (file := open_table(source, by, **options)).read(file.o.as_of)


def measles(town: str = "London") -> Series:
    """Weekly measles cases from 1944 to 1964, with births and population.

    The data are from Korevaar, Metcalf and Grenfell (2020), doi:10.1098/rsif.2020.0010.

    Args:
        town: London, Sheffield, Bristol, Hastings or Halesworth, from largest to smallest.

    Returns:
        The town's reports. Times are dates, so rates are per day.

    Examples:
        >>> import jsir
        >>> jsir.measles("London")
        London: 1,095 reports from 1944-01-07 to 1964-12-25, with births, population
    """
    cases, demography = _MEASLES / "cases.csv", _MEASLES / "demography.csv"
    return read(cases, where={"town": town}, demography=demography)
