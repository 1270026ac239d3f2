"""What the reconstruction methods share: their base class, and what they return."""

import abc
from collections.abc import Sequence
from functools import reduce
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from .._errors import InputError
from .._types import Ends, Flag, Interval, Key, Module, Number, Params, Rows, Scalar
from ..data import Series
from ..models import Model
from ..numerics import Z, is_traced
from ._setting import Delays, Setting


class Reconstruction(Module):
    """β(t) and the states, as arrays with one entry for each row. What is undefined is NaN.

    Attributes:
        transmission: `beta`, with `lower` and `upper` for its 95% band.
        states: The compartments, the true `infections` in each row, and its reporting rate `rho`.
        parameters: For each name, the estimate and the two ends of its interval.
        faults: For each status that the method can give, whether it applies.
        details: What is particular to the method.
    """

    transmission: dict[str, Rows]
    states: dict[str, Rows]
    parameters: dict[str, Interval]
    faults: dict[str, Flag]
    details: dict[str, Any]

    @property
    def beta(self) -> Rows:
        """β(t), per unit of time."""
        return self.transmission["beta"]

    @property
    def ok(self) -> Flag:
        """Whether there is no fault."""
        return ~reduce(jnp.logical_or, self.faults.values())


def _weights(delays: Sequence[float] | None) -> Delays:
    if delays is None:
        return None
    weights = np.ravel(np.asarray(delays, float))
    if not (np.all(weights >= 0) and 0 < weights.sum() < np.inf):
        raise InputError("Give option `delays` chances that are not negative, and not all zero.")
    return tuple((weights / weights.sum()).tolist())


class Method(Module):
    name: ClassVar[str]
    takes: ClassVar[tuple[str, ...]] = ("gamma", "mu", "rho", "s0", "delay", "population", "births")
    finds: ClassVar[tuple[str, ...]] = ("beta", "rho", "s0", "i0", "s_mean")
    delays: Delays = eqx.field(static=True, default=None, kw_only=True, converter=_weights)

    def bind(self, model: Model, params: Params, series: Series) -> Self:
        """A copy with the sizes that depend on the data filled in and checked."""
        return self

    def error(self, complaint: str) -> InputError:
        return InputError(f"The {self.name} method {complaint}")

    @abc.abstractmethod
    def __call__(self, setting: Setting, key: Key) -> Reconstruction: ...


class Task(NamedTuple):
    """One series, checked and bound. The first four fields are the kernel's arguments."""

    method: Method
    model: Model
    params: Params
    series: Series  # without the blank rows at its ends
    whole: Series
    rows: slice  # of `whole`, that `series` keeps


def rows_in_generation(params: Params, series: Series) -> float:
    if is_traced(params.get("gamma")):
        raise InputError("This method's step depends on gamma, so gamma cannot be traced.")
    return 1 / (float(params["gamma"]) * series.interval) if "gamma" in params else 1.0


def rows_in_step(params: Params, series: Series) -> int:
    """For the methods that step a generation at a time."""
    return max(round(rows_in_generation(params, series)), 1)


def estimate(value: Number, ends: Ends | tuple[float, float] = (jnp.nan, jnp.nan)) -> Interval:
    return jnp.array([value, *ends], float)


def on_log_scale(value: Scalar, error: Scalar) -> Interval:
    """An estimate with the Wald interval of its logarithm."""
    return value * jnp.exp(Z * error * jnp.array([0.0, -1.0, 1.0]))
