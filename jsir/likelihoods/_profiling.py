"""Generalised profiling: splines for the states, penalised by their distance from the ODE."""

from collections.abc import Collection, Iterator
from typing import ClassVar, Self

import equinox as eqx
import numpy as np

from .._copies import updated
from ..data import Series
from ..models import Model, Parameter, Role
from ..results import Problem
from ..statespace import DISCREPANCY, Dynamics, Knots, Splines
from ._gaussian import Gaussian
from ._likelihood import Evaluation, Usage
from ._mode import AboutMode

_DOMAIN = Parameter(start=0.05, role=Role.NOISE)
_STEEP = 1.0  # change in a logarithm within one piece, at which the splines err by about 1%


class Profiling(AboutMode):
    """Generalised profiling, which allows any flow to depart from its rate.

    The compartments x are quadratic splines. With the stoichiometry A and the flows f, their
    residuals r are given by dx/dt = A (f(x) (1 + r)). For given parameters the splines maximise

        Σ log f(y_k | c_k) − (λ/2) Σ ∫ r² dt / Δ,    λ = 1 / `discrepancy`²,

    where c_k is their count behind report y_k and Δ the usual row. So `discrepancy` is the typical
    share by which a flow departs in one row. As λ grows this becomes trajectory matching.

    The coefficients inside a row are eliminated, to first order in r. That leaves a banded system,
    which Gauss-Newton steps solve in time linear in the length. Gradients are implicit.

    Ramsay et al. (2007) judge the parameters by the splines' distance from the reports, which
    rewards a spline for following noise. Here each report is judged by its forward prediction from
    the earlier ones, which the elimination gives. The result is a likelihood, which chooses λ
    with the other parameters and gives their intervals. Hooker et al. (2011),
    doi:10.1098/rsif.2010.0412, also choose λ by forward prediction.

    Args:
        step: The longest piece of a spline; a third of the usual row unless given, or less for
            fast rates.

    Examples:
        >>> import jsir
        >>> series = jsir.Series([1, 2, 3, 4], [20, 71, 160, 490], population=1e5)
        >>> params = {"beta": 2.0, "gamma": 1.0, "i0": 10.0, "rho": 0.7, "phi": 10.0}
        >>> params["discrepancy"] = 0.0  # which is trajectory matching
        >>> round(float(jsir.loglik(jsir.sir(), params, series, method=jsir.Profiling())), 1)
        -18.1
    """

    name: ClassVar[str] = "profiling"
    step: float | None = eqx.field(static=True, default=None)

    @property
    def process(self) -> Knots:
        return Knots(self.step)

    @property
    def guide(self) -> Gaussian:
        return Gaussian()

    def adapt(self, model: Model, names: Collection[str] = ()) -> Model:
        return model.with_parameters({DISCREPANCY: _DOMAIN})

    def bind(self, usage: Usage) -> Self:
        step = self.process.bind(usage.params, usage.series, usage.turnover).step
        return self if step == self.step else updated(self, step=step)

    def settings(self) -> dict:
        return {"step": self.step}

    def chain(self, dynamics: Dynamics) -> Splines:
        return Splines(dynamics, self.process)

    def doubts(self, evaluation: Evaluation, model: Model, series: Series) -> Iterator[Problem]:
        yield from super().doubts(evaluation, model, series)
        logs = np.log(np.maximum(evaluation.counts, 1.0))
        steepest = np.nan_to_num(np.abs(np.diff(logs, axis=0))).max(initial=0.0)
        if (change := steepest / self.process.most_steps(series)) > _STEEP:
            step = f"{self.process.length(series) / change / 2:.2g}"
            message = f"The counts change too fast for the splines; set option `step` to {step}."
            yield Problem(message, "coarse_reports")
