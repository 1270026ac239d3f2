"""A parameter's domain, and the role that it plays."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import IntEnum, auto
from math import inf
from typing import Any

from .._aliases import Values
from .._errors import InputError


class Role(IntEnum):
    """What a parameter does. Fitting goes by this, and never by its name.

    A role sets the starting values, the transform and the checks. jsir reads most roles from the
    flows; the manual's page on models says how.

    Attributes:
        OTHER: Nothing is known of it, so a fit tries random starts.
        TRANSMISSION: β, or its mean over time.
        EXPONENT: The power of the number infectious in the force of infection.
        REMOVAL: The rate of ceasing to be infectious.
        LATENCY: The rate of becoming infectious.
        DEATH: The rate at which everyone dies.
        WANING: The rate of losing immunity.
        IMPORTS: Infectious visitors.
        NOISE: The intensity of white noise on β.
        DRIFT: The standard deviation of a drift in log β, which has a `DRIFT_TIME` and a
            `DRIFT_ORDER`.
        SERIAL: The standard deviation of a factor that neighbouring reports share.
        SUSCEPTIBLE: An initial count, as are `EXPOSED` and `INFECTIOUS`; at most the population.
        REPORTING: The share of the cases that is reported.
        SHARE: The same of a further stream. `SHARE_DRIFT` is the pace at which a share changes.
        DISPERSION: The size of a reporting law: the larger, the less scatter.
        WEIGHTS: A vector of which only the ratios matter, and whose roughness may be penalised.
        AMPLITUDE: The relative height of a seasonal wave.
        PHASE: A time within the season.
        POPULATION: The number of people, and `BIRTHS` their rate of arrival.
        DELAY: Of simulated reports. `PHASE_NOISE` and `GENERATION_VARIANCE` belong to processes.
    """

    OTHER = auto()
    TRANSMISSION = auto()
    EXPONENT = auto()
    REMOVAL = auto()
    LATENCY = auto()
    DEATH = auto()
    WANING = auto()
    IMPORTS = auto()
    NOISE = auto()
    SUSCEPTIBLE = auto()
    EXPOSED = auto()
    INFECTIOUS = auto()
    REPORTING = auto()
    DISPERSION = auto()
    WEIGHTS = auto()
    AMPLITUDE = auto()
    PHASE = auto()
    POPULATION = auto()
    BIRTHS = auto()
    DELAY = auto()
    PHASE_NOISE = auto()
    GENERATION_VARIANCE = auto()
    DRIFT = auto()
    DRIFT_TIME = auto()
    DRIFT_ORDER = auto()
    SERIAL = auto()
    SHARE = auto()
    SHARE_DRIFT = auto()


INITIAL_COUNTS = Role.SUSCEPTIBLE, Role.EXPOSED, Role.INFECTIOUS
SCATTER = {Role.DISPERSION: -1.0, Role.NOISE: 0.5}  # each goes as this power of a variance
# β and R0 rest on these.
ESSENTIAL = {Role.TRANSMISSION, Role.EXPONENT, Role.REMOVAL, Role.LATENCY, Role.REPORTING}
ESSENTIAL |= {Role.SUSCEPTIBLE}


@dataclass(frozen=True)
class Parameter:
    """The domain of a parameter, and what stands in when no value is given.

    Args:
        lower: The least value.
        upper: The greatest value.
        default: A number, or a function of the other parameters. Without one, `fit` estimates the
            parameter and everything else requires it.
        start: A typical value, from which `fit` searches. For a parameter without bounds its size
            is also the scale of that search.
        size: The length of a vector parameter.
        role: What it does, where the flows do not show that.

    Examples:
        >>> import jsir
        >>> jsir.Parameter(upper=1.0, start=0.3).upper
        1.0
    """

    lower: float = 0.0
    upper: float = inf
    default: float | Callable[[Values], Any] | None = None
    start: float | None = None
    size: int | None = None
    role: Role = Role.OTHER

    def __post_init__(self) -> None:
        if not self.lower < self.upper:
            raise InputError(f"A lower bound of {self.lower} is not below its upper {self.upper}.")
        if self.start is not None and not self.lower < self.start < self.upper:
            raise InputError(f"A start of {self.start} is not inside its parameter's bounds.")
        if not isinstance(self.role, Role):
            raise InputError(f"Give a role such as jsir.Role.REMOVAL, not {self.role!r}.")
        if self.role is Role.WEIGHTS and (self.size or 1) < 2:
            raise InputError("Only the ratios of weights matter, so give a size of 2 or more.")

    @property
    def shape(self) -> tuple[int, ...]:
        return () if self.size is None else (self.size,)


@dataclass(frozen=True)
class ByGroup(Parameter):
    """Has a value for each of these groups. A single number that is given for it holds for all."""

    groups: tuple[str, ...] = ()


def labels_of(name: str, domain: Parameter | None, count: int) -> list[str]:
    """For the elements of a vector."""
    return [f"{name}[{x}]" for x in getattr(domain, "groups", range(count))]


Domains = Mapping[str, Parameter]


def with_role(domains: Domains, *roles: Role) -> list[str]:
    return [name for name, domain in domains.items() if domain.role in roles]


def is_constant(value: object, constant: float) -> bool:
    """Whether this is known while compiling, so that the work it switches off can be left out."""
    return isinstance(value, int | float) and value == constant
