"""Running a study's fits, and keeping its score."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._errors import InputError, check_range, choices
from .._types import Params, Progress
from ..batch import Job, run_batch
from ..data import Series
from ..models import Model
from ..numerics import as_key
from ..reconstruction import comparable
from ..results import Result
from ..statespace import Process, Simulation, simulate
from ..workflow import fit, part_of, silent
from ._study import Panel, Study

_RESAMPLES = 400
_UNMIXED = ("not_converged", "too_few_draws", "divergent")
_MOST_REPLICATES = 100_000

Arm = tuple[str, str]  # a setting and a method


def rms(values: np.ndarray, axis: int) -> np.ndarray:
    return np.sqrt(np.mean(values**2, axis=axis))


def rrmse(estimates: ArrayLike, truth: np.ndarray) -> np.ndarray:
    """Jagan's eq. 33, along the last axis, over the times that have an estimate."""
    squares = np.ma.masked_invalid((np.asarray(estimates, float) - truth) ** 2)
    return np.ma.filled(np.ma.sqrt(squares.mean(axis=-1)) / truth.mean(), np.nan)


def lasting(simulation: Simulation) -> np.ndarray:
    """Which runs neither stayed far smaller than the others, nor ended early while most went on."""
    counts = np.asarray(simulation.counts)
    counts = counts.reshape(*counts.shape[:2], -1).sum(axis=2)  # over any groups
    totals, ended = counts.sum(axis=1), ~counts[:, -max(counts.shape[1] // 10, 1) :].any(axis=1)
    large = np.quantile(totals, 0.9)
    # An outbreak that is merely the first to finish has as many cases as the rest.
    return (totals > 0.1 * large) & ~(ended & (ended.mean() < 0.5) & (totals < 0.7 * large))


@dataclass
class Tally:
    """`replicates` replaces each part's own size. `methods` and `settings` pick parts by name."""

    replicates: int | None = None
    seed: int = 0
    progress: Progress = silent
    methods: Collection[str] = ()
    settings: Collection[str] = ()
    panels: list[Panel] = field(default_factory=list, init=False)
    _measures: list[tuple] = field(default_factory=list, init=False)
    _runs: list[tuple] = field(default_factory=list, init=False)
    _offered: list[Arm] = field(default_factory=list, init=False)
    _is_dry_run: bool = field(default=False, init=False)

    def __post_init__(self) -> None:
        as_key(self.seed)
        check_range("replicates", self.replicates, 1, _MOST_REPLICATES)

    def carry_out(self, study: Callable[["Tally"], Study]) -> Study:
        """If parts are picked, a dry run that fits nothing first checks their names."""
        if self.methods or self.settings:
            dry_run = replace(self)
            dry_run._is_dry_run = True
            study(dry_run)
            settings, methods = (dict.fromkeys(x) for x in zip(*dry_run._offered, strict=True))
            for name in set(self.methods) - set(methods):
                raise InputError(f"This study has no method '{name}'; {choices(name, methods)}")
            for part in (p for p in self.settings if not any(p in s for s in settings)):
                raise InputError(f"No setting has '{part}'; they are {'; '.join(settings)}.")
            if not any(self.wanted(setting, [method]) for setting, method in dry_run._offered):
                raise InputError("Those settings have none of those methods; pick others.")
        return study(self)

    def size(self, usual: int) -> int:
        return self.replicates or usual

    def simulate(
        self, model: Model, params: Params, times: Series | ArrayLike, process: Process, usual: int
    ) -> Simulation:
        size = self.size(usual)
        return simulate(model, params, times, key=self.seed, process=process, replicates=size)

    def wanted(self, setting: str, methods: Collection[str]) -> list[str]:
        """Those of these methods that are to be run in this setting."""
        self._offered += [(setting, method) for method in methods]
        if self._is_dry_run or (self.settings and not any(p in setting for p in self.settings)):
            return []
        return [method for method in methods if not self.methods or method in self.methods]

    def fit(
        self,
        arm: Arm,
        stack: Sequence[Series],
        kept: np.ndarray,
        model: Model,
        options: dict,
        function: Callable[..., Result] = fit,
        longer: dict | None = None,
    ) -> list[Result]:
        """The fits with estimates, of the series that are `kept`.

        A series whose chains have not mixed is run again with the options `longer`, if given.
        """
        alive = [series for series, keep in zip(stack, kept, strict=False) if keep]
        report = part_of(self.progress, 0, 1, f"{', '.join(filter(None, arm))}: ")

        def run(options: dict, stack: list[Series]) -> list[Result]:
            job = Job(function, model, options)
            return list(run_batch(job, stack, progress=report)) if stack else []

        results = run(options, alive)
        if longer:
            again = [k for k, result in enumerate(results) if result.status in _UNMIXED]
            for k, result in zip(again, run(longer, [alive[k] for k in again]), strict=True):
                results[k] = result
        fitted = [np.isfinite(r.columns("transmission").get("beta", np.nan)).any() for r in results]
        self.count(arm, [r.status for r in results], fitted, len(stack) - len(alive))
        return [comparable(r, s) for r, s, has in zip(results, alive, fitted, strict=True) if has]

    def fit_each(
        self, arm: Arm, stacks: Sequence[Sequence[Series]], runs: int, model: Model, options: dict
    ) -> list[list[Result]]:
        """`fit` for several stacks, such as panels. Of all the `runs`, the rest died out."""
        found = []
        for k, stack in enumerate(stacks):
            report = part_of(self.progress, k / len(stacks), (k + 1) / len(stacks), f"{arm[1]}: ")
            found.append(run_batch(Job(fit, model, options), stack, progress=report))
        every = [result for results in found for result in results]
        self.count(
            arm, [r.status for r in every], [bool(r.parameters) for r in every], runs - len(every)
        )
        return [[result for result in results if result.parameters] for results in found]

    def count(self, arm: Arm, statuses: list[str], fitted: ArrayLike, died_out: int = 0) -> None:
        fitted, doubts = np.asarray(fitted, bool), np.array(statuses, str) != "ok"
        named = Counter(status for status in statuses if status != "ok").most_common()
        text = ", ".join(f"{number} {status}" for status, number in named)
        numbers = len(statuses) + died_out, died_out, np.sum(~fitted), np.sum(fitted & doubts)
        self._runs.append((*arm, *map(int, numbers), text))

    def add(
        self,
        arm: Arm,
        measure: str,
        values: ArrayLike,
        statistic: Callable = np.mean,
        paper: float | None = None,
    ) -> float:
        """A statistic of one value for each run. Its error is from resampling the runs."""
        share = np.asarray(values).dtype == bool
        values, value, error = np.ravel(np.asarray(values, float)), np.nan, np.nan
        if len(values := values[np.isfinite(values)]):
            value = float(statistic(values, axis=0))
        if (count := len(values)) and share:  # Agresti and Coull's, which is never zero
            middle = (values.sum() + 2) / (count + 4)
            error = float(np.sqrt(middle * (1 - middle) / (count + 4)))
        elif count > 1:
            random = np.random.default_rng(self.seed)
            resampled = [statistic(random.choice(values, count), axis=0) for _ in range(_RESAMPLES)]
            error = float(np.std(resampled) * np.sqrt(count / (count - 1)))
        published = np.nan if paper is None else paper
        self._measures.append((*arm, measure, value, error, published, count))
        return value

    def add_estimates(
        self,
        arm: Arm,
        results: Sequence[Result],
        name: str,
        truth: float,
        paper: Sequence[float | None] = (None, None, None),
        label: str | None = None,
        log: bool = False,
    ) -> None:
        """Coverage, bias and RMSE. An interval that lacks an end does not cover."""
        rows = [r.parameters.get(name, (None,) * 3)[:3] for r in results]
        estimate, lower, upper = np.array(rows, float).reshape(-1, 3).T
        covered = (lower <= truth) & (truth <= upper)
        errors, label = np.log(estimate / truth) if log else estimate - truth, label or name
        self.add(arm, f"coverage of {label}", covered, paper=paper[0])
        self.add(arm, f"bias of {'log ' * log}{label}", errors, paper=paper[1])
        self.add(arm, f"RMSE of {'log ' * log}{label}", errors, rms, paper[2])

    def add_curves(
        self, arm: Arm, results: list[Result], truth: np.ndarray, paper: tuple = (None, None)
    ) -> np.ndarray:
        """The bias, RRMSE and pointwise coverage of β(t). It gives the median estimate."""
        columns = "beta", "lower", "upper"
        tables = [[r.columns("transmission")[name] for name in columns] for r in results]
        beta, lower, upper = np.array(tables, float).reshape(-1, 3, len(truth)).swapaxes(0, 1)
        logs = np.ma.log(np.ma.masked_invalid(beta / truth)).mean(axis=1)
        covered = np.sum((lower <= truth) & (truth <= upper), axis=1)
        self.add(arm, "bias of log β(t)", np.ma.filled(logs, np.nan), paper=paper[0])
        self.add(arm, "median RRMSE of β(t)", rrmse(beta, truth), np.median, paper[1])
        self.add(arm, "coverage of β(t)", covered / np.isfinite(beta).sum(axis=1))
        return np.ma.median(np.ma.masked_invalid(beta), axis=0)

    def study(self, title: str) -> Study:
        arm = ["setting", "method"]
        columns = [*arm, "measure", "value", "error", "paper", "fits"]
        measures = pd.DataFrame(self._measures, None, columns)
        counts = [*arm, "runs", "died_out", "failed", "doubted", "statuses"]
        panels = tuple(panel for panel in self.panels if panel.lines)
        return Study(title, measures, pd.DataFrame(self._runs, None, counts), panels)
