"""What a method found for one series."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Problem(NamedTuple):
    """A doubt, with the status that it gives a result if the estimates cannot be trusted."""

    message: str
    status: str | None = None


class Estimate(NamedTuple):
    """A value with its 95% interval. An end that is unknown or unbounded is `None`."""

    estimate: float
    lower: float | None = None
    upper: float | None = None
    fixed: bool = False


TABLES = ("transmission", "season", "states", "fitted", "forecast")
EFFECTIVE = "effective", "effective_lower", "effective_upper"  # columns of `transmission`


class Share(Mapping[str, Any]):
    """One series' part of a padded stack's columns, cut only when it is read."""

    __slots__ = "_columns", "_place", "_rows"

    def __init__(self, columns: Mapping[str, Any], place: int, rows: int) -> None:
        self._columns, self._place, self._rows = columns, place, rows

    def __getitem__(self, name: str) -> Any:
        return self._columns[name][self._place, : self._rows]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)  # a pickle leaves the other series behind


class _Table:
    """A data frame that may be given as its columns, as making one takes longer than some fits."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, result: Any, owner: type) -> pd.DataFrame:
        if result is None:
            return None  # the field's default
        if not isinstance(table := vars(result)[self._name], pd.DataFrame):
            table = vars(result)[self._name] = pd.DataFrame(result.columns(self._name))
        return table

    def __set__(self, result: Any, table: Any) -> None:
        vars(result)[self._name] = table


class _Presenter:
    """How results show and save themselves. `jsir.report`, a layer above, fills it in."""

    text: Callable[["Result"], str]
    text_of_all: Callable[["Results"], str]
    figure: Callable[["Result", Sequence[str]], "Figure"]
    figure_of_all: Callable[["Results"], "Figure"]
    html: Callable[[Sequence["Result"], bool], str]
    files: Callable[[Sequence["Result"], bool, Mapping[str, object]], Iterator[tuple[str, bytes]]]


presenter = _Presenter()


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """The outcome of one method on one series.

    Attributes:
        series: The series' name.
        method: The method's name.
        time_unit: The unit of the rates, if known.
        loglik: The log-likelihood, with every constant and without any penalty.
        parameters: Estimates by name, with derived ones such as R0.
        params: The parameter PyTree, for `loglik`, `simulate` and the `start` of another fit.
        transmission: β(t) and the `effective` reproduction number with bands, at each row's time.
        season: The mean and variance of β over the seasons, by time within the season.
        states: The compartments, at each row's time.
        fitted: Each report beside its prediction.
        forecast: From `forecast`, the quantiles of the reports to come.
        details: What is particular to the method, such as the smoothness chosen.
        draws: From `sample`, an `xarray.DataTree` with ArviZ's groups.
        setup: The model, series and covariance as plain values, for `forecast`.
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
    draws: Any = None
    setup: dict[str, Any] = field(default_factory=dict)

    @property
    def status(self) -> str:
        """Either "ok", or the first reason why the estimates cannot be trusted."""
        return next((problem.status for problem in self.problems if problem.status), "ok")

    @property
    def warnings(self) -> list[str]:
        """Every doubt, in words, with those that affect the status first."""
        return [p.message for p in sorted(self.problems, key=lambda p: p.status is None)]

    def columns(self, table: str) -> dict[str, Any]:
        """One of the tables, as arrays by name."""
        held = vars(self)[table]
        if isinstance(held, pd.DataFrame):
            return {name: column.to_numpy() for name, column in held.items()}
        return dict(held or {})

    def to_pandas(self) -> pd.DataFrame:
        """The parameters, one to a row."""
        table = pd.DataFrame(self.parameters.values(), self.parameters, Estimate._fields)
        return table.astype({"lower": float, "upper": float}).rename_axis("parameter")

    def plot(self, *kinds: str) -> "Figure":
        """The fit, β(t) and the reproduction number, or the plots of these kinds.

        Those are "fit", "transmission", "season", "reproduction", "susceptibles", "residuals",
        "profiles", "traces" and "forecast", where the result has them.
        """
        return presenter.figure(self, kinds)

    def save(self, folder: str | PathLike[str], overwrite: bool = False) -> None:
        """Write the files that `--out` does, `report.html` among them. `jsir.load` opens them."""
        from ._files import save_new  # which imports this module

        save_new([self], Path(folder), True, overwrite)

    def _repr_html_(self) -> str:
        return presenter.html([self], True)

    def __repr__(self) -> str:
        return presenter.text(self)


class Results(list[Result]):
    """The results of a batch or a comparison, in its order."""

    def to_pandas(self) -> pd.DataFrame:
        """A row for each result, with such columns as `R0`, `R0_lower` and `R0_upper`."""
        rows = []
        for r in self:
            row = {"series": r.series, "method": r.method, "status": r.status, "loglik": r.loglik}
            for name, (estimate, lower, upper, fixed) in r.parameters.items():
                row[name] = estimate
                row |= {} if fixed else {f"{name}_lower": lower, f"{name}_upper": upper}
            rows.append(row | {key: r.details[key] for key in ("seconds",) if key in r.details})
        table = pd.DataFrame(rows)
        return table.astype(dict.fromkeys(table.columns[3:], float))

    def plot(self) -> "Figure":
        """The methods of a comparison side by side, or an overview of a batch."""
        return presenter.figure_of_all(self)

    def save(self, folder: str | PathLike[str], overwrite: bool = False) -> None:
        """See `Result.save`."""
        from ._files import save_new

        save_new(self, Path(folder), False, overwrite)

    def _repr_html_(self) -> str:
        return presenter.html(self, False)

    def __repr__(self) -> str:
        return presenter.text_of_all(self)
