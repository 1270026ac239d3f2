"""Factors on β, or on the reports, that vary in time. They multiply."""

import abc
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp

from .._types import Array, Lanes, Module, Scalar, Values
from ..data import MAIN
from ..numerics import Sampler
from ..outline import STANDARD, Parameter, Role, is_constant

ROW = "row.duration"  # among the values that a driver sees
SHARE_LEVEL = "share_drift"  # among the states: the logarithm of the factor on a reported share
_SERIAL_ROWS = 2.0


class Driver(Module):
    """Anything that varies in time. A shape of β(t) is a driver without state.

    The stochastic processes `step` each driver once in each of their own steps. They keep its
    state from one step to the next only if `init` gives one. The Gaussian filter and the Laplace
    likelihood need that state to be linear in its normal draws.
    """

    shown: ClassVar[str | None] = None  # the name of its state's first entry, among the states
    of_reports: ClassVar[bool] = False  # whether that entry is the log of a factor on the reports

    @property
    def stream(self) -> str:
        """The one whose reports those are."""
        return MAIN

    @abc.abstractmethod
    def parameters(self) -> dict[str, Parameter]:
        """The domain of each parameter that it reads."""

    @abc.abstractmethod
    def value(self, t: Scalar, p: Values, state: Lanes | None) -> Array: ...

    def init(self, p: Values, draw: Sampler) -> Lanes | None:
        return None

    def step(self, p: Values, state: Lanes | None, dt: Scalar, draw: Sampler) -> Lanes | None:
        return state

    def is_off(self, p: Values) -> bool:
        """Whether its value is known to be 1, so that it need not be compiled."""
        return False

    def variance(self, p: Values, dt: Scalar) -> Scalar | None:
        """Of its value, if that has mean 1 and is independent from step to step."""
        return None


class SerialNoise(Driver):
    """A swing in reporting that lasts a few rows, as around a holiday. It leaves β alone.

    Its logarithm is an Ornstein-Uhlenbeck process with the standard deviation `serial`.
    """

    of_reports: ClassVar[bool] = True

    def parameters(self) -> dict[str, Parameter]:
        return {"serial": Parameter(default=0.0, start=0.1, role=Role.SERIAL)}

    def value(self, t: Scalar, p: Values, state: Lanes | None) -> Array:
        return jnp.ones(())

    def init(self, p: Values, draw: Sampler) -> Lanes:
        return p["serial"] * draw.normal()[None]

    def step(self, p: Values, state: Lanes | None, dt: Scalar, draw: Sampler) -> Lanes:
        kept = jnp.exp(-dt / (_SERIAL_ROWS * p[ROW]))
        return (
            kept * jnp.asarray(state) + p["serial"] * jnp.sqrt(1 - kept**2 + 1e-300) * draw.normal()
        )

    def is_off(self, p: Values) -> bool:
        return is_constant(p["serial"], 0)


class ShareDrift(Driver):
    """A change in the share that one stream reports, as when testing grows.

    Its logarithm is a random walk from zero, whose steps have the spread `share_drift` in a row.
    """

    shown: ClassVar[str] = SHARE_LEVEL
    of_reports: ClassVar[bool] = True
    name: str = eqx.field(static=True)

    @property
    def stream(self) -> str:
        return self.name

    def parameters(self) -> dict[str, Parameter]:
        return {"share_drift": Parameter(start=0.04, role=Role.SHARE_DRIFT)}

    def value(self, t: Scalar, p: Values, state: Lanes | None) -> Array:
        return jnp.ones(())

    def init(self, p: Values, draw: Sampler) -> Lanes:
        return 0.0 * draw.normal()[None]

    def step(self, p: Values, state: Lanes | None, dt: Scalar, draw: Sampler) -> Lanes:
        return jnp.asarray(state) + p["share_drift"] * jnp.sqrt(dt / p[ROW]) * draw.normal()

    def is_off(self, p: Values) -> bool:
        return is_constant(p["share_drift"], 0)


class WhiteNoise(Driver):
    """Environmental noise: in each step, a gamma variable of mean 1 and variance noise²/dt."""

    def parameters(self) -> dict[str, Parameter]:
        return {"noise": STANDARD["noise"]}

    def value(self, t: Scalar, p: Values, state: Lanes | None) -> Array:
        return jnp.asarray(state)

    def step(self, p: Values, state: Lanes | None, dt: Scalar, draw: Sampler) -> Lanes:
        shape = 1 / jnp.maximum(self.variance(p, dt), 1e-20)
        return draw.gamma(shape) * (1 / shape)

    def is_off(self, p: Values) -> bool:
        return is_constant(p["noise"], 0)

    def variance(self, p: Values, dt: Scalar) -> Scalar:
        return p["noise"] ** 2 / dt
