"""What a method found for one series."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd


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


@dataclass(frozen=True, repr=False)
class Result:
    """The outcome of one method on one series.

    Attributes:
        series: The series' name.
        method: The method's name.
        time_unit: The unit of the rates, if known.
        loglik: The log-likelihood, with every constant and without any penalty.
        parameters: Estimates by name, with derived ones such as R0.
        params: The parameter PyTree, for `loglik`, `simulate` and the `start` of another fit.
        transmission: β(t) and its band, at each row's time.
        season: The mean and variance of β over the seasons, by time within the season.
        states: The compartments, at each row's time.
        fitted: Each report beside its prediction.
        details: What is particular to the method, such as the smoothness chosen.
        draws: From `sample`, an `xarray.DataTree` with ArviZ's groups.
    """

    series: str
    method: str
    time_unit: str | None
    problems: Sequence[Problem]
    loglik: float | None = None
    parameters: dict[str, Estimate] = field(default_factory=dict)
    params: dict[str, Any] = field(default_factory=dict)
    transmission: pd.DataFrame = field(default_factory=pd.DataFrame)
    season: pd.DataFrame = field(default_factory=pd.DataFrame)
    states: pd.DataFrame = field(default_factory=pd.DataFrame)
    fitted: pd.DataFrame = field(default_factory=pd.DataFrame)
    details: dict[str, Any] = field(default_factory=dict)
    draws: Any = None

    @property
    def status(self) -> str:
        """Either "ok", or the first reason why the estimates cannot be trusted."""
        return next((problem.status for problem in self.problems if problem.status), "ok")

    @property
    def warnings(self) -> list[str]:
        """Every doubt, in words, with those that affect the status first."""
        return [p.message for p in sorted(self.problems, key=lambda p: p.status is None)]

    def to_pandas(self) -> pd.DataFrame:
        """The parameters, one to a row."""
        table = pd.DataFrame(self.parameters.values(), self.parameters, Estimate._fields)
        return table.astype({"lower": float, "upper": float}).rename_axis("parameter")

    def __repr__(self) -> str:
        head = f"{self.series}, {self.method}: {self.status}"
        if self.loglik is not None:
            head += f", log-likelihood {self.loglik:.2f}"
        table = self.to_pandas().to_string(na_rep="", float_format="{:.4g}".format)
        priors = [f"{name} ~ {text}" for name, text in self.details.get("priors", {}).items()]
        return "\n".join([head, *([table] if self.parameters else []), *priors, *self.warnings])
