"""What every likelihood is, and what it returns."""

from collections.abc import Callable, Collection, Iterator
from functools import partial
from typing import ClassVar, NamedTuple, Self

import jax
import numpy as np

from .._copies import updated
from .._errors import InputError
from .._types import Array, Bool, Module, Params, PyTree, Rows, Scalar, Values
from ..data import MAIN, Law, Series
from ..models import Model, Role
from ..results import Problem
from ..statespace import NEGATIVE_ADVICE, ByStream, Dynamics, People, Row, State, Stepped

Onward = tuple[Scalar, ByStream]


class Evaluation(Module):
    """A log-likelihood with what was learnt on the way. Arrays have one entry for each row.

    With groups, the reports' moments, the counts and the states are by row and group.

    Attributes:
        conditional: log p(report | earlier reports), with every constant. It is zero for a missing
            report, -inf for an impossible one, and NaN if the computation broke down. It is the sum
            over a row's streams and groups.
        mean: The expected report, given the earlier ones.
        variance: Its variance.
        counts: The expected true count, given the reports so far.
        states: The expected compartments, given the reports so far. Those that cannot affect
            the reports are left out. `drift` is the logarithm of any drift's factor on β.
        turnover: The largest exit rate times the step, where there are steps.
        ess: The particle filter's effective sample size.
        error: The Monte Carlo standard error of `loglik`, if the particle filter was repeated.
        removals: The expected removals, where the exact method is given them.
        approximated: The rows that were too large for the exact method's sum.
        streams: For each further stream, the `mean` and `variance` of its reports.
    """

    conditional: Rows
    mean: Rows
    variance: Rows
    counts: Rows
    states: dict[str, Rows]
    turnover: Scalar | None = None
    ess: Rows | None = None
    error: Scalar | None = None
    removals: Rows | None = None
    approximated: Bool[Array, " row"] | None = None
    streams: dict[str, tuple[Rows, Rows]] | None = None

    @staticmethod
    def of_reports(dynamics: Dynamics, by_report: tuple, *rest: PyTree) -> "Evaluation":
        """From the first three fields as `Dynamics.for_each_report` gives them."""
        shape = len(dynamics.series), -1, *dynamics.groups.shape
        mean, variance = (x.reshape(shape).swapaxes(0, 1) for x in by_report[1:])
        streams = {name: (mean[k], variance[k]) for k, name in enumerate(dynamics.streams)}
        found = Evaluation(by_report[0].reshape(shape[:2]).sum(axis=1), *streams.pop(MAIN), *rest)
        return updated(found, streams=streams or None)

    @property
    def moments(self) -> dict[str, tuple[Rows, Rows]]:
        """The mean and variance of every stream, the main one first."""
        return {MAIN: (self.mean, self.variance), **(self.streams or {})}

    @property
    def loglik(self) -> Scalar:
        """The sum of `conditional`."""
        return self.conditional.sum(axis=-1)


class Usage(NamedTuple):
    """What a likelihood is about to be used on."""

    series: Series
    params: Params
    free: Collection[str] = ()  # the parameters that will change
    turnover: float | None = None  # of its process, if it may choose a shorter step


class Likelihood(Module):
    """The base of the likelihoods: ways to sum over the hidden state. Subclass it for your own.

    A likelihood needs a `name`, and either `init` and `update`, which take the rows in turn, or
    `filter`, which takes them all. `fit` and `sample` differentiate it, and find the expected
    information from the mean and variance that it gives for each report.

    Attributes:
        name: Shown in results.
        random: Whether it is a Monte Carlo estimate, and needs a key.
        deterministic: Whether the state is known, so that all scatter is that of the reports.
        quasi: Whether only its predictions' means and variances are to be trusted. Intervals are
            then widened if its scores scatter more than its curvature implies.
        summarises: Whether it is the likelihood of summaries, and not of the reports.
        takes_noise: Whether it allows for the parameter `noise`.
        takes_removals: Whether it uses a series' removals.
        takes_drift: Whether it allows for a drifting β.
        takes_reporting: Whether it allows for delays, weekdays and the rest of a series' way of
            reporting, which `Dynamics.due` applies.
        takes_streams: Whether it uses a series' further streams.
        takes_groups: Whether it allows for groups, as `dynamics.groups` describes them.
        hidden_path: Whether `fit` is to integrate over a drift's roughness with it.
        forward_size: The number of parameters up to which forward derivatives are the faster.
        unimodal: Whether one start will do for a plain SIR outbreak.
        lanes: How many short series a CPU should evaluate abreast.
    """

    name: ClassVar[str]
    random: ClassVar[bool] = False
    deterministic: ClassVar[bool] = False
    quasi: ClassVar[bool] = False
    summarises: ClassVar[bool] = False
    takes_noise: ClassVar[bool] = False
    takes_removals: ClassVar[bool] = False
    takes_drift: ClassVar[bool] = False
    takes_reporting: ClassVar[bool] = False
    takes_streams: ClassVar[bool] = False
    takes_groups: ClassVar[bool] = False
    hidden_path: ClassVar[bool] = False
    forward_size: ClassVar[int] = 0
    unimodal: ClassVar[bool] = False
    lanes: ClassVar[int] = 1

    def init(self, dynamics: Dynamics, key: Array | None) -> PyTree:
        """What is known of the state before the first report."""
        raise NotImplementedError

    def update(self, dynamics: Dynamics, belief: PyTree, row: PyTree) -> tuple[PyTree, PyTree]:
        """The same after one more row, and that row's `Evaluation`."""
        raise NotImplementedError

    def filter(self, dynamics: Dynamics, key: Array | None) -> tuple[PyTree, Evaluation]:
        """What is known of the last state, and the evaluation of every row."""
        return jax.lax.scan(partial(self.update, dynamics), self.init(dynamics, key), dynamics.rows)

    def __call__(
        self, model: Model, params: Params, series: Series, key: Array | None = None
    ) -> Evaluation:
        return self.filter(Dynamics(model, params, series), key)[1]

    def check(self, model: Model, series: Series) -> None:
        """Refuses what it would otherwise ignore."""
        if not (self.takes_reporting or series.is_plain):
            lacks = "delays, weekdays, imported cases, or rows that are late, summed or suppressed"
            raise InputError(f"The {self.name} method takes no {lacks}; use the particle method.")
        if series.streams and not self.takes_streams:
            cause = f"The {self.name} method takes one column of counts"
            raise InputError(f"{cause}; leave out the further streams, or use the particle method.")
        if series.groups and not self.takes_groups:
            raise InputError(f"The {self.name} method has no groups; use the gaussian method.")
        if model.drifting_stream is not None and not self.takes_drift:
            raise InputError(
                f"The {self.name} method has no drifting share; use the laplace method."
            )
        if model.drifts and not self.takes_drift:
            raise InputError(f"The {self.name} method has no drifting β; use the laplace method.")

    def with_generation(self, law: Law, series: Series) -> "Likelihood":
        """A copy for a generation interval that has this law."""
        cause = f"The {self.name} method takes only the mean generation interval, such as 5d"
        raise InputError(f"{cause}; for a law, set option `method` to laplace or renewal.")

    def differentiably(self, dynamics: Dynamics, key: Array | None) -> Evaluation:
        """The same values, in the form that suits forward derivatives."""
        return self.filter(dynamics, key)[1]

    def adapt(self, model: Model, names: Collection[str] = ()) -> Model:
        """The model with the parameters that this method adds, and without those that it lacks.

        `names` are those that the user set or freed.
        """
        return model

    def bind(self, usage: Usage) -> Self:
        """A copy whose sizes suit this use."""
        return self

    def for_any_counts(self, unbound: Self) -> Self:
        """This bound copy, without the sizes that hold only for the counts that it was bound to."""
        return self

    def upper_bounds(self, series: Series) -> dict[Role, float]:
        """Values beyond which the method has no meaning, so that a default prior ends there."""
        return {}

    def with_tolerance(self, tolerance: Scalar) -> Self:
        """A faster copy that may err by this share, for use far from the optimum."""
        return self

    @property
    def steps(self) -> Stepped | None:
        """The `process` that it filters, if it has one."""
        return getattr(self, "process", None)

    def growth(self, dynamics: Dynamics, row: Row, people: People, p: Values) -> Scalar:
        """The rate at which cases multiply at the end of a row."""
        return (
            self.steps.growth(dynamics, row, people, p)
            if self.steps
            else dynamics.growth(row, people, p)
        )

    @property
    def guide(self) -> "Likelihood | None":
        """A smoother likelihood, whose optimum is a good start for this one."""
        return None

    def settings(self) -> dict:
        """The arguments that a saved fit keeps, for its forecasts."""
        return self.steps.settings() if self.steps else {}

    def details(self, series: Series) -> dict:
        """What a result shows of the settings."""
        return {"step": self.steps.length(series)} if self.steps else {}

    def last_state(self, dynamics: Dynamics, key: Array, lanes: int) -> tuple[Scalar, State]:
        """The log-likelihood, and draws of the state at the last row, given every report."""
        raise NotImplementedError

    def onward(self, past: Dynamics, whole: Dynamics, keys: Array, lanes: int) -> Onward:
        """The past's log-likelihood, and draws of the counts behind the reports that follow it."""
        if self.steps is None:
            raise InputError(f"The {self.name} method has no process to forecast with.")
        loglik, state = self.last_state(past, keys[0], lanes)
        rows = jax.tree.map(lambda x: x[len(past.series) :], whole.rows)
        path = self.steps.onward(whole, rows, state.reported(), keys[1])
        return loglik, whole.due_by_row(rows, *path, state.earlier)

    def simulated(self, dynamics: Dynamics, key: Array, lanes: int) -> ByStream:
        """Draws of the counts behind all the reports, from the start and heedless of the data."""
        if self.steps is None:
            raise InputError(f"The {self.name} method has no process to simulate.")
        return dynamics.due_by_row(dynamics.rows, *self.steps.paths(dynamics, key, lanes))

    def doubts(self, evaluation: Evaluation, model: Model, series: Series) -> Iterator[Problem]:
        """The problems that this method can detect in an evaluation, whose arrays are NumPy's."""
        if (process := self.steps) and evaluation.turnover is not None:
            process.check(turnover := float(evaluation.turnover), series)
            if process.is_coarse(turnover):
                step = f"{process.shorter(turnover, series):.3g}"
                yield Problem(f"The step is coarse for these rates; try option `step` at {step}.")

    def impossible(self, report: str) -> Problem:
        message = f"The model cannot give {report}, so the log-likelihood is -inf."
        return Problem(message, "impossible_data")

    def problems(
        self,
        evaluation: Evaluation,
        model: Model,
        series: Series,
        negative: Callable[[], str | None] | None = None,
    ) -> list[Problem]:
        """Every reason to doubt an evaluation. `negative` looks for a negative rate behind it."""
        found = list(self.doubts(evaluation, model, series))
        if "removals" in series.columns and not self.takes_removals:
            found.insert(0, Problem("Only the exact method uses removals, so they were ignored."))
        if (
            negative
            and np.isnan(evaluation.loglik + evaluation.counts).any()
            and (cause := negative())
        ):
            return [Problem(f"{cause}; {NEGATIVE_ADVICE}.", "numerical_failure"), *found]
        if not (failed := ~np.isfinite(evaluation.conditional)).any():
            return found
        time = first_time(series, failed)
        if evaluation.conditional[failed][0] != -np.inf:
            advice = "check for a rate that is negative, undefined or extremely fast"
            message = f"The computation broke down at time {time}; {advice}."
            return [Problem(message, "numerical_failure"), *found]
        report = f"the reports at time {time}"
        if not (series.streams or series.groups):
            report = f"the report of {series.cases[failed][0]:.10g} at time {time}"
        if self.takes_removals and "removals" in series.columns:
            report += f" with {series.columns['removals'][failed][0]:.10g} removals"
        return [self.impossible(report), *found]


def first_time(series: Series, rows: np.ndarray) -> str:
    return series.clock.text(series.times[np.nonzero(rows)[0][0]])
