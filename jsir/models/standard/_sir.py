"""SIR and SEIR, declared as a user would declare them.

Their functions are module-level or compare by value, so that equal models share compiled code.
"""

from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import pairwise

import jax.numpy as jnp

from ..._copies import updated
from ..._errors import InputError, check_range
from ..._types import Array, ArrayLike, Values
from ...data import Series
from ...outline import STANDARD, Outline, is_constant
from .._declaration import Flow
from .._model import Model
from .._reporting import Reporting
from .._shapes import Constant, Transmission

_MAX_STAGES = 20

Names = tuple[str, ...]  # of compartments


@dataclass(frozen=True)
class _Rate:
    parameter: str
    stages: int = 1

    def __call__(self, t: ArrayLike, x: Values, p: Values) -> Array:
        return self.stages * p[self.parameter]


def _force(t: ArrayLike, x: Values, p: Values) -> Array:
    infectious = x["I"] + p["imports"]
    if not is_constant(p["alpha"], 1):
        some = infectious > 0  # the power's gradient is infinite at zero
        infectious = jnp.where(some, jnp.where(some, infectious, 1.0) ** p["alpha"], 0.0)
    return p["beta"] / p["population"] * infectious


@dataclass(frozen=True)
class _Illness:
    """The stages that an infected person passes through."""

    latent: Names
    infectious: Names


class _Initial(_Illness):
    def __call__(self, p: Values) -> dict[str, Array]:
        state = {"S": p["s0"], self.infectious[0]: p["i0"]}
        if self.latent:
            state[self.latent[0]] = p["e0"]
        return state | {"R": jnp.maximum(p["population"] - sum(state.values()), 0.0)}


class _R0(_Illness):
    def __call__(self, p: Values) -> Array:
        """Mean β times the expected time spent infectious, allowing for death on the way."""
        alive, infectious_time = 1.0, 0.0
        for _ in self.latent:
            alive = alive / (1 + p["mu"] / (len(self.latent) * p["sigma"]))
        onward = len(self.infectious) * p["gamma"]
        for _ in self.infectious:
            infectious_time = infectious_time + alive / (onward + p["mu"])
            alive = alive * onward / (onward + p["mu"])
        return p["beta"] * infectious_time


def _stages(letter: str, count: int, option: str) -> Names:
    check_range(option, count, 1, _MAX_STAGES)
    return (letter,) if count == 1 else tuple(f"{letter}{k + 1}" for k in range(count))


@cache
def _flows(latent: Names, infectious: Names) -> tuple[Flow, ...]:
    stages = (*latent, *infectious)
    flows = [Flow(None, "S", _Rate("births")), Flow("S", stages[0], _force, "infection")]
    for here, there in pairwise((*stages, "R")):
        if here in latent:
            rate = _Rate("sigma", len(latent))
            flows.append(Flow(here, there, rate, "onset" if there in infectious else None))
        else:
            rate = _Rate("gamma", len(infectious))
            flows.append(Flow(here, there, rate, "removal" if there == "R" else None))
    flows.append(Flow("R", "S", _Rate("waning")))
    flows += [Flow(name, None, _Rate("mu")) for name in ("S", *stages, "R")]
    return tuple(flows)


@lru_cache(maxsize=64)  # a declaration traces every rate, which outlasts a small fit
def _declared(latent: Names, ill: Names, observe: str) -> Model:
    totals = {"E": latent, "I": ill}
    return Model(
        _flows(latent, ill),
        _Initial(latent, ill),
        observe=observe,
        parameters={"alpha": STANDARD["alpha"]},  # finding an exponent would take a computation
        derived={"R0": _R0(latent, ill)},
        totals={name: parts for name, parts in totals.items() if len(parts) > 1},
    )


def _chain(latent: Names, ill: Names, observe: str, **parts: object) -> Model:
    model = _declared(latent, ill, observe)
    return model if all(x is None for x in parts.values()) else model.replace(**parts)


def sir(
    *,
    transmission: Transmission | None = None,
    observe: str = "incidence",
    errors: Reporting | None = None,
    infectious_stages: int = 1,
) -> Model:
    """Susceptible, infectious, removed.

    Infections occur at rate β(t) S (I + imports)^alpha / population. The infectious period is
    Erlang with mean 1/gamma. Everyone dies at rate `mu`, the newborn are susceptible, and immunity
    is lost at rate `waning`.

    Args:
        transmission: The shape of β(t); chosen from the data unless given.
        observe: "incidence", "mortality" or "prevalence".
        errors: The reporting law; negative binomial unless given.
        infectious_stages: The shape of the Erlang law.

    Returns:
        The model.

    Examples:
        >>> import jsir
        >>> jsir.sir(errors=jsir.Poisson(), infectious_stages=2).compartments
        ('S', 'I1', 'I2', 'R')
    """
    infectious = _stages("I", infectious_stages, "infectious_stages")
    return _chain((), infectious, observe, transmission=transmission, errors=errors)


def seir(
    *,
    transmission: Transmission | None = None,
    observe: str = "incidence",
    errors: Reporting | None = None,
    latent_stages: int = 1,
    infectious_stages: int = 1,
) -> Model:
    """`sir` with an Erlang latent period of mean 1/sigma, whose end can be observed as "onset".

    `e0` and `i0` begin in the first stage of their periods.

    Args:
        transmission: The shape of β(t); chosen from the data unless given.
        observe: "incidence", "onset", "mortality" or "prevalence".
        errors: The reporting law; negative binomial unless given.
        latent_stages: The shape of the latent period's law.
        infectious_stages: And of the infectious period's.

    Returns:
        The model.

    Examples:
        >>> import jsir
        >>> jsir.seir(observe="onset").compartments
        ('S', 'E', 'I', 'R')
    """
    latent = _stages("E", latent_stages, "latent_stages")
    infectious = _stages("I", infectious_stages, "infectious_stages")
    return _chain(latent, infectious, observe, transmission=transmission, errors=errors)


def is_standard(model: Model) -> bool:
    """Whether it was made by `sir` or `seir`."""
    start = model.initial
    return isinstance(start, _Initial) and model.flows == _flows(start.latent, start.infectious)


def outline_of(model: Model, series: Series) -> Outline:
    model = model.with_streams_of(series)
    return Outline(
        model.with_transmission(Constant()).parameters(updated(series, columns={}, groups=())),
        is_standard(model),
        model.observe,
        model.is_flow(model.observe),
        model.transmission is not None,
        model.shape.cycle(),
        model.drifts,
        model.drifting_stream is not None,
        frozenset(name for name, x in model.streams.items() if not model.is_flow(x.observe)),
    )


def stages(model: Model) -> tuple[Names, Names]:
    """The latent and infectious compartments of a standard model."""
    if not (is_standard(model) and isinstance(model.initial, _Initial)):
        raise InputError("This method knows only the sir and seir models; use a likelihood method.")
    return model.initial.latent, model.initial.infectious


def is_plain_sir(model: Model) -> bool:
    """Whether it was made by `sir`, without stages."""
    return is_standard(model) and stages(model) == ((), ("I",))
