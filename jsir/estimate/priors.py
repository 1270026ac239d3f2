"""Prior distributions, on a parameter's natural scale.

Each is cut off at the parameter's own bounds, and at `lower` and `upper` where it takes those.
"""

import re
from collections.abc import Callable, Sequence
from math import inf, isfinite, isnan

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from .._errors import InputError, choices
from .._types import Array
from ..data import fractions

__all__ = ["Prior", "beta", "density", "gamma", "lognormal", "normal", "uniform"]

LogDensity = Callable[[Array], Array]
_LOG_DENSITIES: dict[str, Callable[..., Array]] = {
    "uniform": lambda x, a, b: jnp.zeros_like(x),
    "normal": lambda x, mean, sd: -(((x - mean) / sd) ** 2) / 2,
    "lognormal": lambda x, mean, sd: -(((jnp.log(x) - mean) / sd) ** 2) / 2 - jnp.log(x),
    "gamma": lambda x, shape, rate: (shape - 1) * jnp.log(x) - rate * x,
    "beta": lambda x, a, b: (a - 1) * jnp.log(x) + (b - 1) * jnp.log1p(-jnp.minimum(x, 1 - 1e-16)),
}


class Prior(eqx.Module):
    """Made by the functions of this module."""

    family: str | LogDensity = eqx.field(static=True)
    arguments: Sequence[float] = eqx.field(converter=lambda x: np.asarray(x, float))
    lower: float = eqx.field(static=True, default=-inf)
    upper: float = eqx.field(static=True, default=inf)

    def __check_init__(self) -> None:
        if not self.lower < self.upper:
            raise InputError(
                f"A prior's lower end, {self.lower:g}, must be below its upper end, {self.upper:g}."
            )

    def log_density(self, x: Array) -> Array:
        """Up to a constant, within the bounds."""
        if isinstance(self.family, str):
            return _LOG_DENSITIES[self.family](x, *self.arguments)
        return self.family(x)

    def __str__(self) -> str:
        text = "your density"
        if isinstance(self.family, str):
            text = f"{self.family}({', '.join(f'{x:.6g}' for x in self.arguments)})"
        least = 0 if self.family in ("lognormal", "gamma") else -inf
        if self.family in ("uniform", "beta") or (self.lower <= least and self.upper == inf):
            return text
        return f"{text} from {self.lower:g} to {self.upper:g}"


def _made(family: str, free: list[float], positive: list[float], *ends: float) -> Prior:
    if not all(map(isfinite, free + positive)) or min(positive, default=1) <= 0:
        which = "positive" if not free else "finite" + ", with a positive sd" * bool(positive)
        raise InputError(f"The arguments of a {family} prior must be {which}.")
    return Prior(family, free + positive, *map(float, ends))


def uniform(lower: float, upper: float) -> Prior:
    """Flat between two values.

    Args:
        lower: The least value.
        upper: The greatest.

    Returns:
        The prior.

    Examples:
        >>> import jsir
        >>> print(jsir.priors.uniform(0.1, 10))
        uniform(0.1, 10)
    """
    return _made("uniform", [lower, upper], [], lower, upper)


def normal(mean: float, sd: float, lower: float = -inf, upper: float = inf) -> Prior:
    """The normal law.

    Args:
        mean: Its mean.
        sd: Its standard deviation.
        lower: Where it is cut off below.
        upper: And above.

    Returns:
        The prior.

    Examples:
        >>> import jsir
        >>> print(jsir.priors.normal(2, 0.5, lower=1))
        normal(2, 0.5) from 1 to inf
    """
    return _made("normal", [mean], [sd], lower, upper)


def lognormal(mean: float, sd: float, lower: float = 0.0, upper: float = inf) -> Prior:
    """The law whose logarithm is normal.

    Args:
        mean: Of the logarithm.
        sd: Of the logarithm.
        lower: Where it is cut off below.
        upper: And above.

    Returns:
        The prior.

    Examples:
        >>> import jsir
        >>> print(jsir.priors.lognormal(0.7, 0.2))
        lognormal(0.7, 0.2)
    """
    return _made("lognormal", [mean], [sd], max(lower, 0), upper)


def gamma(shape: float, rate: float, lower: float = 0.0, upper: float = inf) -> Prior:
    """The gamma law, whose mean is shape/rate.

    Args:
        shape: Its shape.
        rate: Its rate.
        lower: Where it is cut off below.
        upper: And above.

    Returns:
        The prior.

    Examples:
        >>> import jsir
        >>> print(jsir.priors.gamma(4, 2))
        gamma(4, 2)
    """
    return _made("gamma", [], [shape, rate], max(lower, 0), upper)


def beta(a: float, b: float) -> Prior:
    """The beta law, whose mean is a/(a + b).

    Args:
        a: The first shape.
        b: The second.

    Returns:
        The prior.

    Examples:
        >>> import jsir
        >>> print(jsir.priors.beta(7, 3))
        beta(7, 3)
    """
    return _made("beta", [], [a, b], 0, 1)


def density(log_density: LogDensity, lower: float = -inf, upper: float = inf) -> Prior:
    """Your own law. It need not be normalised.

    Args:
        log_density: A function of the value, in elementwise JAX operations.
        lower: Where it is cut off below.
        upper: And above.

    Returns:
        The prior.

    Examples:
        >>> import jsir
        >>> print(jsir.priors.density(lambda x: -x, lower=0))
        your density from 0 to inf
    """
    return Prior(log_density, [], float(lower), float(upper))


def as_prior(name: str, given: object) -> Prior:
    """From a `Prior`, a log density, or text such as "uniform(1/6, 1/3)"."""
    if isinstance(given, Prior):
        return given
    if callable(given):
        return density(given)
    form = InputError(f"Write the prior for {name} like uniform(0.1,10), not '{given}'.")
    if not (match := re.fullmatch(r"\s*([\w-]+)\s*\((.*)\)\s*", str(given))):
        raise form
    family = re.sub("[-_]", "", match[1].lower())
    makers = {name: globals()[name] for name in _LOG_DENSITIES}
    if family not in makers:
        raise InputError(f"'{match[1]}' is no kind of prior; {choices(family, makers)}")
    values = fractions(match[2])
    counts = (2,) if family in ("uniform", "beta") else (2, 3, 4)
    if len(values) not in counts or any(map(isnan, values)):
        raise form
    return makers[family](*values)
