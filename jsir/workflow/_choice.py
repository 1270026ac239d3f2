"""`Auto`, and the methods that its advice stands for."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, NamedTuple

from .._errors import InputError
from ..data import Series
from ..likelihoods import Branching, Exact, Laplace, Likelihood, Particle, Trajectory
from ..models import Model
from ..outline import Given, advise
from ..reconstruction import SI, Method
from ..results import Problem
from ..statespace import Hazard

Estimator = Likelihood | Method
_UNTUNED: dict[str, Estimator] = {x.name: x for x in (Trajectory(), Exact(), SI())}


@dataclass(frozen=True)
class Auto:
    """Chooses a method from the data, and gives its reasons as `details["choice"]`.

    It weighs a constant or seasonal β against a drifting one by their evidence. A Gaussian fit is
    checked by the particle filter, which takes over if the two disagree.

    Args:
        particle: The filter for that check and for any particle fit. Its step is also the
            Gaussian filter's.
        drift: Whether to weigh a drift on top of the model's shape of β(t). Unless given, that is
            done if the model names no shape.
    """

    name: ClassVar[str] = "auto"
    particle: Particle = field(default_factory=Particle)
    drift: bool | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.particle, Particle) or type(self.particle.process) is not Hazard:
            raise InputError("Give option `particle` a jsir.Particle() on the hazard process.")

    @cached_property
    def gaussian(self) -> Likelihood:
        return self.particle.guide

    @cached_property
    def branching(self) -> Branching:
        return Branching(self.particle.guide.step, self.particle.guide.raw_rates)

    @cached_property
    def laplace(self) -> Laplace:
        return Laplace(self.particle.guide.step, self.particle.guide.raw_rates)

    def weighs(self, model: Model) -> bool:
        """Whether the evidence is to say if β drifts."""
        asked = model.transmission is None if self.drift is None else self.drift
        return asked and model.uses_beta and not model.drifts


class Choice(NamedTuple):
    method: Estimator
    reason: str
    free: Sequence[str] = ()  # what the data call for, beyond the defaults
    problems: Sequence[Problem] = ()


def choose(auto: Auto, model: Model, series: Series, given: Given, any_kind: bool) -> Choice:
    """The method to begin with. Unless of `any_kind`, it is a likelihood."""
    process = auto.particle.process
    stepped = bool(process.step or process.settings()["raw_rates"])
    name, *rest = advise(series, given, any_kind, auto.weighs(model), stepped)
    return Choice(_UNTUNED.get(name) or getattr(auto, name), *rest)  # type: ignore[arg-type]
