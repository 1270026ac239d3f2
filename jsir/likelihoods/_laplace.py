"""Laplace's approximation to the sum over the hidden path."""

from collections.abc import Collection
from math import ceil
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import jax.random as jr
import numpy as np

from .._copies import updated
from .._errors import InputError
from .._types import Array
from ..data import Law, Series, every_stream
from ..models import SHARE_LEVEL, Model, SerialNoise, is_plain_sir
from ..numerics import is_traced, kalman_filter, kalman_smoother
from ..statespace import (
    ByStream,
    Chain,
    Compartments,
    Dynamics,
    Generations,
    Hazard,
    Observation,
    Row,
    check_mean,
)
from ._likelihood import Likelihood, Usage
from ._linearised import (
    Path,
    linearise,
)
from ._mode import AboutMode, correlated

_STEPS_IN_GENERATION = 3
_MOST_MEMORY = 400
_ROUNDED = 8  # lengths of memory, so that similar laws share their compiled code

Curves = dict[str, Array]  # `growth`, and the logarithms of `beta`, `effective`, `count`, `share`


class Laplace(AboutMode):
    """Sums over the hidden path by Laplace's approximation. It is the method for a drifting β.

    With the path x and its mode x̂ given all the reports y,

        log p(y) ≈ log p(y, x̂) - ½ log det(H / 2π),    H = -∂² log p(y, x) / ∂x² at x̂.

    x has the logarithms of the counts, and the drift. The mode is found by Gauss-Newton steps,
    each of which is one pass of a Kalman smoother (Durbin and Koopman 2012, chapter 10), so the
    cost is linear in the length. H is the Gauss-Newton matrix. The variance of the demographic
    noise is taken at the mode. Gradients are exact, by the implicit function theorem.

    The process is the hazard process of any model, or with a `generation` law the renewal equation
    of `sir()`. The `states` and `counts` of its evaluation are given all the reports.

    It alone has the parameter `serial`, the spread of a factor that neighbouring reports share.
    Under a delay, β cannot explain such swings.

    Args:
        step: The longest step of the hazard process, as for `Hazard`.
        raw_rates: Leave out the correction of the mean stays, as for `Hazard`.
        generation: A law such as "gamma(8d,4d)". Set `gamma` to the reciprocal of its mean, so
            that R0 is `beta`/`gamma`. `fit` does both from its own option `generation`.

    Examples:
        >>> import jsir
        >>> series = jsir.Series(range(1, 7), [21, 35, 48, 52, 40, 31], population=1e6)
        >>> params = {"beta": 0.9, "gamma": 0.5, "i0": 40, "rho": 0.5, "phi": 50, "drift": 0.3}
        >>> params |= {"drift_time": 4}
        >>> round(float(jsir.loglik(jsir.sir(), params, series, method=jsir.Laplace())))
        -24
    """

    name: ClassVar[str] = "laplace"
    takes_noise: ClassVar[bool] = True
    takes_drift: ClassVar[bool] = True
    hidden_path: ClassVar[bool] = True
    step: float | None = eqx.field(static=True, default=None)
    raw_rates: bool = eqx.field(static=True, default=False)
    generation: Any = eqx.field(static=True, default=None, kw_only=True)
    # The law once it is bound: the chances of 0, 1, 2... steps, and the steps in a row.
    _chances: Any = eqx.field(default=None, repr=False, kw_only=True)
    _steps: int = eqx.field(static=True, default=1, repr=False, kw_only=True)
    _near: Any = eqx.field(default=None, repr=False, kw_only=True)

    @property
    def process(self) -> Hazard | None:
        has_law = self.generation is not None or self._chances is not None
        return None if has_law else Hazard(self.step, self.raw_rates)

    def adapt(self, model: Model, names: Collection[str] = ()) -> Model:
        if self.process is None:
            if not is_plain_sir(model):
                cause = "A generation interval given as a law takes the place of any stages"
                raise InputError(f"{cause}; use the sir model, or give only the mean.")
            if {model.observe, *(x.observe for x in model.streams.values())} - {"infection", None}:
                cause = "With a law of the generation interval, the reports are of infections"
                raise InputError(f"{cause}; give their delay with option `delays`.")
            if "alpha" in names:
                raise InputError("With a law of the generation interval there is no alpha.")
        has_it = any(isinstance(driver, SerialNoise) for driver in model.drivers)
        return model if has_it else model.with_driver(SerialNoise())

    def check(self, model: Model, series: Series) -> None:
        super().check(model, series)
        for name, _ in model.noises:
            cause = f"The laplace method cannot weigh the noise '{name}'"
            raise InputError(f"{cause}; use the gaussian or the particle method.")

    def with_generation(self, law: Law, series: Series) -> Self:
        if np.ptp(durations := series.durations[series.unpadded]) > 0.15 * durations.max():
            cause = "A law of the generation interval needs rows of about the same length"
            raise InputError(f"{cause}; give option `generation` only the mean.")
        steps = max(ceil(_STEPS_IN_GENERATION * series.interval / law.mean - 0.01), 1)
        if self.step is not None:
            steps = Hazard(self.step).most_steps(series)
        chances = law.chances(series.interval / steps)
        delays = max(np.size(x.delays) for x in every_stream(series).values())
        if max(len(chances), steps * delays) > _MOST_MEMORY:
            cause = f"The generation interval or the delays span over {_MOST_MEMORY} steps"
            raise InputError(f"{cause}; check their units, or lengthen option `step`.")
        chances = np.pad(chances, (0, (1 - len(chances)) % _ROUNDED))
        return updated(self, generation=None, _chances=chances, _steps=steps)

    def bind(self, usage: Usage) -> Self:
        series = usage.series
        if self.generation is not None:
            if is_traced(series.durations):
                raise InputError(
                    "A law of the generation interval needs times that are not traced."
                )
            law = Law.of(self.generation, series.clock, series.interval, "generation")
            check_mean(law, usage.params)
            return self.with_generation(law, series)
        if (process := self.process) is None:
            return self
        step = process.bind(usage.params, series, usage.turnover).step
        return self if step == self.step else updated(self, step=step)

    def near(self, path: Path) -> Self:
        """A copy for a sampler, which stays linearised about this path and so takes one pass."""
        return updated(self, _near=path)

    def settings(self) -> dict:
        if self._chances is None:
            return super().settings()
        return {"_chances": np.asarray(self._chances), "_steps": self._steps}

    def details(self, series: Series) -> dict:
        return super().details(series) or {"step": series.interval / self._steps}

    def chain(self, dynamics: Dynamics) -> Chain:
        if (process := self.process) is None:
            return Generations(dynamics, jnp.asarray(self._chances), self._steps)
        return Compartments(dynamics, process)

    def mode(self, chain: Chain) -> Path:
        return super().mode(chain) if self._near is None else self._near

    def simulated(self, dynamics: Dynamics, key: Array, lanes: int) -> ByStream:
        """By the process itself where there is one, as a chain cannot fade out."""
        return (Likelihood if self.process else AboutMode).simulated(self, dynamics, key, lanes)

    def curves(self, chain: Chain, live: Array, row: Row) -> Curves:
        dynamics, states = chain.dynamics, chain.states(live, row)
        found = dynamics.transmission_at(row, states, chain.growth)
        found["count"] = chain.count(live).sum()
        if SHARE_LEVEL in states:
            stream, factor = str(dynamics.model.drifting_stream), jnp.exp(states[SHARE_LEVEL])
            shares = dynamics.observing(Observation.moments, row, stream, factor)[0]
            found["share"] = dynamics.groups.average(shares, row.after)
        return {name: x if name == "growth" else jnp.log(x) for name, x in found.items()}

    def drawn_curves(self, dynamics: Dynamics, key: Array) -> Curves:
        """Each row's from its own law given all the reports, so only bands can be read off them."""
        model = linearise(chain := self.chain(dynamics), path := self.mode(chain))
        filtered = kalman_filter(model.system, model.columns, chain.core)[1]
        means, spreads, *_ = kalman_smoother(model.system, filtered, chain.core)
        drawn = path + means[..., 0] + jax.vmap(correlated)(spreads, jr.normal(key, path.shape))
        found = jax.vmap(lambda *x: self.curves(chain, *x))(drawn, dynamics.rows)
        return {name: x if name == "growth" else jnp.exp(x) for name, x in found.items()}


def smoother_for(method: Likelihood, series: Series) -> Laplace:
    """The Laplace likelihood of the process that this one filters, or the nearest to it."""
    if isinstance(method, Laplace):
        return method
    settings = method.steps.settings() if method.steps else {}
    if law := getattr(method.steps, "generation", None):
        return Laplace().with_generation(law, series)
    return Laplace(settings.get("step"), settings.get("raw_rates", False))
