"""What a method found for one series."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ._quantiles import hub_table, long_quantiles

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Problem(NamedTuple):
    """A doubt, with the status that it gives a result if the estimates cannot be trusted.

    Attributes:
        message: The doubt, in words.
        status: The status that it carries, or `None` for a lesser doubt.
    """

    message: str
    status: str | None = None


class Estimate(NamedTuple):
    """A value with its 95% interval. An end that is unknown or unbounded is `None`.

    Attributes:
        estimate: The value, on its natural scale.
        lower: The interval's lower end.
        upper: The interval's upper end.
        fixed: Whether the value was given, and not estimated.
    """

    estimate: float
    lower: float | None = None
    upper: float | None = None
    fixed: bool = False


TABLES = ("transmission", "season", "states", "fitted", "forecast")
EFFECTIVE = "effective", "effective_lower", "effective_upper"  # columns of `transmission`
GROWTH = "growth", "growth_lower", "growth_upper"
_COMPARED = "seconds", "aic", "model"  # among the details
_AT_ONCE = 4096  # rows of a table that are held as Python objects


def of_group(column: str, group: str) -> str:
    """The name of one group's column."""
    return f"{column}[{group}]"


class Share(Mapping[str, np.ndarray]):
    """One series' part of a padded stack's columns, cut only when it is read."""

    __slots__ = "_columns", "_place", "_rows"

    def __init__(self, columns: Mapping[str, np.ndarray], place: int, rows: int) -> None:
        self._columns, self._place, self._rows = columns, place, rows

    def __getitem__(self, name: str) -> np.ndarray:
        return self._columns[name][self._place, : self._rows]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def cut(self) -> dict[str, np.ndarray]:
        part = self._place, slice(self._rows)
        return {name: column[part] for name, column in self._columns.items()}

    def __reduce__(self) -> tuple[type, tuple]:
        return dict, (self.cut(),)  # a pickle leaves the other series behind


class _Table:
    """A data frame that may be given as its columns, as making one takes longer than some fits."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, result: "Result | None", owner: type) -> pd.DataFrame:
        if result is None:
            return None  # the field's default
        if not isinstance(table := vars(result).get(self._name), pd.DataFrame):
            table = vars(result)[self._name] = pd.DataFrame(result.columns(self._name))
        return table

    def __set__(self, result: "Result", table: pd.DataFrame | Mapping | None) -> None:
        vars(result)[self._name] = table


class _Presenter:
    """How results show and save themselves. `jsir.report`, a layer above, fills it in."""

    text: Callable[["Result"], str]
    text_of_all: Callable[["Results"], str]
    figure: Callable[["Result", Sequence[str]], "Figure"]
    figure_of_all: Callable[["Results"], "Figure"]
    html: Callable[[Sequence["Result"], bool], str]
    files: Callable[[Sequence["Result"], bool, Mapping[str, object]], Iterator[tuple[str, bytes]]]

    def __getattr__(self, name: str) -> Any:
        import_module("jsir.report")
        return object.__getattribute__(self, name)


presenter = _Presenter()


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """The outcome of one method on one series.

    Attributes:
        series: The series' name.
        method: The method's name.
        time_unit: The unit of the rates, if known.
        problems: The doubts behind `status` and `warnings`.
        loglik: The log-likelihood, with every constant and without any penalty.
        parameters: Estimates by name, with derived ones such as R0.
        params: The parameter PyTree, for `loglik`, `simulate` and the `start` of another fit.
        transmission: β(t), the `effective` reproduction number and the rate of `growth` with bands,
            and the chance `above_one` that the second exceeds 1, at each row's time.
        season: The mean and variance of β over the seasons, by time within the season.
        states: The compartments, at each row's time.
        fitted: Each report beside its prediction.
        forecast: From `forecast`, the quantiles of the reports to come.
        details: What is particular to the method, such as the smoothness chosen.
        draws: From `sample`, an `xarray.DataTree` with ArviZ's groups.
        setup: The model, series and covariance as plain values, for `forecast`.

    Examples:
        `fit`, `sample` and `forecast` each give one.

        >>> import jsir
        >>> cases = [6, 21, 52, 160, 390, 1100, 2900, 6100, 11000, 13000, 9800, 5900]
        >>> series, known = jsir.Series(range(1, 13), cases), {"gamma": 1.0, "population": 1e5}
        >>> result = jsir.fit(jsir.sir(), series, method=jsir.Trajectory(), fixed=known)
        >>> result.status
        'ok'
        >>> print("{:.2f}, from {:.2f} to {:.2f}".format(*result.parameters["R0"]))
        2.03, from 2.01 to 2.05
        >>> len(result.transmission)
        12
    """

    series: str
    method: str
    time_unit: str | None
    problems: Sequence[Problem]
    loglik: float | None = None
    parameters: dict[str, Estimate] = field(default_factory=dict)
    params: dict[str, Any] = field(default_factory=dict)
    transmission: _Table = _Table()
    season: _Table = _Table()
    states: _Table = _Table()
    fitted: _Table = _Table()
    forecast: _Table = _Table()
    details: dict[str, Any] = field(default_factory=dict)
    draws: Any = None  # as a `DataTree`, each look-up in it would need a cast
    setup: dict[str, Any] = field(default_factory=dict)

    @property
    def status(self) -> str:
        """Either "ok", or the first reason why the estimates cannot be trusted."""
        return next((problem.status for problem in self.problems if problem.status), "ok")

    @property
    def warnings(self) -> list[str]:
        """Every doubt, in words, with those that affect the status first."""
        return [p.message for p in sorted(self.problems, key=lambda p: p.status is None)]

    def columns(self, table: str) -> dict[str, np.ndarray]:
        """One of the tables, without the cost of making a data frame.

        Args:
            table: "transmission", "season", "states", "fitted" or "forecast".

        Returns:
            Its columns by name, or none if the result lacks that table.
        """
        held = vars(self)[table]
        if isinstance(held, pd.DataFrame):
            return {name: column.to_numpy() for name, column in held.items()}
        if isinstance(held, Share):
            return held.cut()
        return {name: np.asarray(column) for name, column in (held or {}).items()}

    @property
    def _seconds(self) -> float | None:
        """The time that a method of a comparison took."""
        return self.details.get("seconds")

    def _uncached(self) -> "Result":
        return self

    def to_pandas(self) -> pd.DataFrame:
        """The parameters as a table.

        Returns:
            A row for each parameter, with the columns `estimate`, `lower`, `upper` and `fixed`.
        """
        table = pd.DataFrame(self.parameters.values(), self.parameters, Estimate._fields)
        return table.astype({"lower": float, "upper": float}).rename_axis("parameter")

    def quantiles(self) -> pd.DataFrame:
        """The forecast as a long table, which `--quantiles` writes.

        Returns:
            The columns `series`, `time`, `step` (from 1), `level` and `value`, at the 23 levels of
                the hubs. A further stream or a group is a series such as `town_deaths` or
                `town[children]`.
        """
        return long_quantiles([self])

    def to_hub(self, target: str, reference_date: str | None = None) -> pd.DataFrame:
        """The forecast in the hubverse's model-output format, which `--hub` writes.

        Args:
            target: The hub's name for what is counted, such as "wk inc flu hosp".
            reference_date: That of horizon 0; the end of the first row to come, unless given.

        Returns:
            The columns `reference_date`, `target`, `horizon`, `target_end_date`, `location`,
                `output_type`, `output_type_id` and `value`. A location is a series' name.
        """
        return hub_table([self], target, reference_date)

    def plot(self, *kinds: str) -> "Figure":
        """The fit, β(t) and the reproduction number, or the plots of these kinds.

        Args:
            *kinds: Any of "fit", "groups", "streams", "share", "transmission", "season",
                "reproduction", "susceptibles", "residuals", "profiles", "traces", "spectrum" and
                "forecast".

        Returns:
            A matplotlib figure.

        Raises:
            InputError: If the result has no plot of such a kind.
        """
        return presenter.figure(self, kinds)

    def save(self, folder: str | PathLike[str], overwrite: bool = False) -> None:
        """Write the files that `--out` does, `report.html` among them. `jsir.load` opens them.

        Args:
            folder: Where to write. It is made if need be.
            overwrite: Whether to replace the files of earlier results.

        Raises:
            InputError: If the folder cannot be written, or has such files and `overwrite` is false.
        """
        from ._files import save_new  # which imports this module

        save_new(Results([self]), Path(folder), True, overwrite, "json")

    def _repr_html_(self) -> str:
        return presenter.html([self], True)

    def __repr__(self) -> str:
        return presenter.text(self)


def label_of(result: Result) -> str:
    """Within a comparison: its method, after any name of its model."""
    model = result.details.get("model")
    return f"{model} ({result.method})" if model else result.method


def uncached(results: Iterable[Result]) -> Iterator[Result]:
    """For one pass over many. What is read from a Parquet file then does not stay in memory."""
    return (result._uncached() for result in results)


def _estimates_table(results: Iterable[Result]) -> pd.DataFrame:
    rows = []
    for r in results:
        row = {"series": r.series, "method": r.method, "status": r.status, "loglik": r.loglik}
        for name, (estimate, lower, upper, fixed) in r.parameters.items():
            row[name] = estimate
            row |= {} if fixed else {f"{name}_lower": lower, f"{name}_upper": upper}
        if r._seconds is not None:
            row |= {name: r.details[name] for name in _COMPARED if name in r.details}
        rows.append(row)
    table = pd.DataFrame(rows)
    return table.astype(dict.fromkeys(table.columns[3:].drop("model", errors="ignore"), float))


class Results(list[Result]):
    """The results of a batch or a comparison, as a list in its order.

    Examples:
        >>> import jsir
        >>> r0 = jsir.Estimate(2.0, 1.8, 2.3)
        >>> doubt = jsir.Problem("The counts are too low for this filter.", "low_counts")
        >>> leeds = jsir.Result("Leeds", "gaussian", "day", [], parameters={"R0": r0})
        >>> results = jsir.Results([leeds, jsir.Result("Hull", "gaussian", "day", [doubt])])
        >>> results
        2 series: 1 ok, 1 low_counts
        >>> results.to_pandas()[["series", "status", "R0", "R0_upper"]]
          series      status   R0  R0_upper
        0  Leeds          ok  2.0       2.3
        1   Hull  low_counts  NaN       NaN
    """

    def to_pandas(self) -> pd.DataFrame:
        """The estimates as one table.

        Returns:
            A row for each result, with `series`, `method`, `status` and `loglik`, and then such
                columns as `R0`, `R0_lower` and `R0_upper`. A comparison also has `seconds`, and any
                `aic` and `model`.
        """
        results, firsts = uncached(self), range(0, len(self) or 1, _AT_ONCE)
        parts = [_estimates_table(islice(results, _AT_ONCE)) for _ in firsts]
        return pd.concat(parts, ignore_index=True)

    def quantiles(self) -> pd.DataFrame:
        """All the forecasts as one table.

        Returns:
            What `Result.quantiles` gives, for each series that has a forecast.
        """
        return long_quantiles(uncached(self))

    def to_hub(self, target: str, reference_date: str | None = None) -> pd.DataFrame:
        """All the forecasts as one submission to a hub.

        Args:
            target: As for `Result.to_hub`.
            reference_date: Likewise.

        Returns:
            What `Result.to_hub` gives, for each series that has a forecast.
        """
        return hub_table(self, target, reference_date)

    def plot(self) -> "Figure":
        """The methods of a comparison side by side, or an overview of a batch.

        Returns:
            A matplotlib figure.
        """
        return presenter.figure_of_all(self)

    def save(
        self, folder: str | PathLike[str], overwrite: bool = False, *, format: str = "json"
    ) -> None:
        """Write all the results to one set of files, with an overview as `report.html`.

        Args:
            folder: Where to write. It is made if need be.
            overwrite: Whether to replace the files of earlier results.
            format: "json", with tables in CSV; or "parquet", which is smaller and opens at once.

        Raises:
            InputError: If there are no results, or as for `Result.save`.
        """
        from ._files import save_new

        save_new(self, Path(folder), False, overwrite, format)

    def _repr_html_(self) -> str:
        return presenter.html(self, False)

    def __repr__(self) -> str:
        return presenter.text_of_all(self)
