"""Reasons to doubt an evaluated likelihood, in words."""

import numpy as np

from ..data import Series
from ..models import Model
from ..results import Problem
from ._evaluation import Evaluation, Likelihood
from ._exact import Exact
from ._gaussian import Gaussian
from ._particle import Particle

LOW_COUNTS = "Counts are too low for the Gaussian filter"
_FEW_CASES = 10  # true count in one report
_MANY_ROWS = 0.25  # share of reports with few cases beyond which the filter is not to be trusted
_FEW_PARTICLES = 10  # effective sample size
_COARSE = 0.5  # exit rate times step


def problems(
    evaluation: Evaluation, model: Model, series: Series, method: Likelihood
) -> list[Problem]:
    found = []
    conditional, cases = np.asarray(evaluation.conditional), np.asarray(series.cases)
    seen = ~np.isnan(cases)

    def first(rows: np.ndarray) -> str:
        return series.clock.text(np.asarray(series.times)[np.argmax(rows)])

    if "removals" in series.columns and not isinstance(method, Exact):
        found.append(Problem("Only the exact method uses removals, so they were ignored."))
    if isinstance(method, Gaussian | Particle):
        turnover = float(np.asarray(evaluation.turnover))
        method.process.check(turnover, series)
        if turnover > _COARSE:
            step = method.process.shorter(turnover, series)
            message = f"The step is coarse for these rates; try option `step` at {step:.3g}."
            found.append(Problem(message))

    if isinstance(method, Exact) and (turnover := float(np.asarray(evaluation.turnover))) > 0.7:
        message = (
            f"The infectious period is {1 / turnover:.2g} of a row, but in the exact method nobody "
            "is removed in under one, so beta/gamma understates R0; use the particle method."
        )
        found.append(Problem(message, "coarse_reports" if turnover > 1 else None))

    if (failed := ~np.isfinite(conditional)).any():
        if conditional[failed][0] != -np.inf:
            message = (
                f"The computation broke down at time {first(failed)}; "
                "check for a rate that is negative, undefined or extremely fast."
            )
            return [Problem(message, "numerical_failure"), *found]
        report = f"the report of {cases[failed][0]:.10g} at time {first(failed)}"
        if evaluation.removals is not None:
            report += f" with {series.columns['removals'][failed][0]:.10g} removals"
        if isinstance(method, Particle):
            message = (
                f"Every particle failed to give {report}, so the log-likelihood is -inf; "
                "try more particles, other parameters, or imports if the epidemic dies out."
            )
            return [Problem(message, "particles_failed"), *found]
        message = f"The model cannot give {report}, so the log-likelihood is -inf."
        return [Problem(message, "impossible_data"), *found]

    if (large := np.asarray(evaluation.approximated, bool)).any():
        message = (
            f"Too many were infectious for the exact sum in {large.sum()} of {seen.sum()} reports, "
            f"first at time {first(large)}; a Gaussian approximation was used there."
        )
        found.append(Problem(message))
    if isinstance(method, Gaussian):
        # Where reports cannot exceed the truth, it is the unreported cases that must be many.
        counts = np.asarray(evaluation.counts) - (cases if model.errors.bounded else 0)
        if (few := seen & (counts < _FEW_CASES)).any():
            which = "unreported cases" if model.errors.bounded else "cases"
            message = (
                f"{LOW_COUNTS}: under {_FEW_CASES} {which} in "
                f"{few.sum()} of {seen.sum()} reports, first at time {first(few)}; "
                "check it against the particle filter."
            )
            many = few.sum() > _MANY_ROWS * seen.sum()
            found.append(Problem(message, "low_counts" if many else None))
    if evaluation.ess is not None:
        ess = np.asarray(evaluation.ess)
        if (thin := seen & (ess < _FEW_PARTICLES)).any():
            message = (
                f"The effective sample size fell below {_FEW_PARTICLES} at {thin.sum()} reports, "
                f"first at time {first(thin)}, so the estimate is noisy; raise option `particles`."
            )
            found.append(Problem(message))
    return found
