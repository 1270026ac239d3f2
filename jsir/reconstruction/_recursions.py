"""The three recursions of Jagan et al. (2020), Boxes 1 to 3, for rows of any length.

Each gives the compartments, and the rate of infection for each infectious person: β S / population.
"""

import jax.numpy as jnp

from .._types import Array, Number, Rows
from ..models import is_constant
from ..numerics import recur, shifted
from ._incidence import Blocks
from ._setting import Setting

States = dict[str, Rows]


def _trapezoid(s: Setting, first: Number, inflow: Array, rate: Number) -> tuple[Array, Array]:
    """A compartment left at `rate` and by death, and how many leave it alive in each row."""
    half = s.durations[1:] / 2
    share = 1 / (1 + (rate + s.mu[1:]) * half)
    x = recur(first, (1 - (rate + s.mu[:-1]) * half) * share, inflow * share)
    return x, rate * half * (x[:-1] + x[1:])


def infected(s: Setting, infections: Rows) -> tuple[States, Array]:
    """The stages of illness, and the removals. Unless set, they start in balance with the cases."""
    states, inflow = {}, infections[1:]
    periods = (s.latent, s.params.get("sigma", 0.0), "e0"), (s.infectious, s.gamma, "i0")
    for names, rate, start in periods:
        for name in names:
            first = s.params.get(start, infections[0] / s.durations[0] / (rate + s.mu[0]))
            states[name], inflow = _trapezoid(s, first / len(names), inflow, len(names) * rate)
    return states, inflow


def compartments(s: Setting, infections: Rows, s0: Number) -> States:
    """They are affine in `infections` and `s0`."""
    states, removals = infected(s, infections)
    recruits = s.births[1:] - infections[1:]
    if s.population is not None:
        immune = s.population[0] - s0 - sum(x[0] for x in states.values())
        states["R"], waned = _trapezoid(s, immune, removals, s.waning)
        recruits = recruits if is_constant(s.waning, 0) else recruits + waned
    return {"S": _trapezoid(s, s0, recruits, 0.0)[0], **states}


def si_method(s: Setting, infections: Rows, s0: Number) -> tuple[States, Rows]:
    states, infections = compartments(s, infections, s0), s.masked(infections)
    for total, parts in s.model.totals:
        states[total] = jnp.asarray(sum(states[part] for part in parts))
    rate = (infections + shifted(infections, 1)) * (1 / (s.durations + shifted(s.durations, 1)))
    return states, rate / states["I"]


def s_method(s: Setting, infections: Rows, s0: Number) -> tuple[States, Rows]:
    rate = s.masked(infections) / s.durations
    susceptible = recur(s0, 1 - s.mu[:-1] * s.durations[1:], (s.births - infections)[1:])
    infectious = shifted(rate, 1 - s.generation_rows) / (s.gamma + s.mu)
    return {"S": susceptible, "I": infectious}, shifted(rate, 1) / infectious


def fc_method(s: Setting, infections: Rows, s0: Number, blocks: Blocks) -> tuple[States, Rows]:
    totals, lengths = blocks.total(s.masked(infections)), blocks.total(s.durations)
    infectious = totals.at[0].set(totals[0] if blocks.size == 1 else jnp.nan)
    per_case = shifted(totals / lengths, 1) / infectious
    susceptible = s0 + jnp.cumsum((s.births - infections).at[0].set(0.0))
    states = {"S": susceptible, "I": blocks.spread(infectious, len(infections))}
    return states, blocks.spread(per_case, len(infections))
