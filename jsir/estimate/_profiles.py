"""Profile intervals: where the log-likelihood, refitted, has fallen by 1.92.

A penalty draws one target aside while everything is refitted. Wherever that comes to rest is on
the profile, so derived targets such as R0 need no change of parameters.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._types import Array, Count, Flag, Float, Scalar, Vector
from ..numerics import Z, one_off, take, where
from ._diagnosis import standard_errors
from ._intervals import Assessment
from ._objective import Objective
from ._optimise import Optimum, Request, optimise
from ._search import Search
from ._stages import Stage

_REACH = 12.0  # how far a profile is followed before its interval is called open
_BETTER = 0.01  # gain over the fit at which a profile has found another optimum
_ROUNDS = 40


class Side(NamedTuple):
    """The search for one end of one target's interval. A bracket's ends are (anchor, depth)."""

    active: Flag
    sign: Scalar
    target: Count
    centre: Scalar
    scale: Scalar
    origin: Scalar  # where to look from, if the target has run off to a bound; or else NaN
    anchor: Scalar
    inside: Float[Array, " 2"]
    outside: Float[Array, " 2"]
    position: Vector  # at the inside
    last: Scalar  # 1 if the last point was inside, and 0 if outside
    end: Scalar  # infinite if the profile never falls, and NaN if it cannot be followed
    points: Float[Array, "round 2"]  # each value reached, with its height; the newest first


class Profiles(NamedTuple):
    sides: Side  # all the lower ones, and then the upper
    best: Optimum
    improved: Flag  # a profile passed a point higher than the fit, which `best` now holds


@one_off
def begin_profiles(objective: Objective, search: Search, found: Assessment) -> Profiles:
    local, extra = search.best.local, (0, len(objective.model.derived))
    errors = standard_errors(local, found.statistical + jnp.diag(found.diagnosis.held))
    bounds, typical = jnp.pad(found.diagnosis.side, extra), jnp.pad(search.typical, extra)

    def one(sign: Scalar, k: Count) -> Side:
        centre, bound, nan = local.targets[k], bounds[k], jnp.array(jnp.nan)
        scale = jnp.where(bound, 1.0, jnp.minimum(errors[k], 1.0))
        return Side(
            active=found.profiled[k] & (bound != sign),
            sign=sign,
            target=k,
            centre=centre,
            scale=scale,
            origin=jnp.where(bound, typical[k], nan),
            anchor=jnp.where(bound, typical[k], centre + sign * Z * scale),
            inside=jnp.array([centre, 0.0]),
            outside=jnp.full(2, nan),
            position=local.position,
            last=nan,
            end=jnp.where(bound == sign, sign * jnp.inf, nan),
            points=jnp.full((_ROUNDS, 2), nan),
        )

    count = len(local.targets)
    sides = jax.vmap(one)(jnp.repeat(jnp.array([-1.0, 1.0]), count), jnp.arange(2 * count) % count)
    return Profiles(sides, search.best, jnp.array(False))


def _ask(objective: Objective, profiles: Profiles) -> tuple[Request, Array]:
    sides = profiles.sides
    moved = np.arange(objective.space.size) == sides.target[:, None]
    moved &= ~jnp.isnan(sides.origin)[:, None]
    start = jnp.where(moved, sides.anchor[:, None], sides.position)
    penalty = {"target": sides.target, "stiffness": 25 / sides.scale**2, "anchor": sides.anchor}
    return Request(start, profiles.best.smoothness, 1e-6, **penalty).each(), sides.active


def _advance(side: Side, found: Optimum, top: Scalar) -> Side:
    """Extrapolates until the end is bracketed, and then interpolates."""
    value = found.local.targets[side.target]
    depth = jnp.sqrt(2 * jnp.maximum(top - found.height, 0))
    within, point, on_bound = depth < Z, jnp.stack([side.anchor, depth]), ~jnp.isnan(side.origin)
    inside, outside = jnp.where(within, point, side.inside), jnp.where(within, side.outside, point)
    reached = (jnp.abs(depth - Z) < 5e-4) & found.converged
    travelled = side.sign * (side.anchor - jnp.where(on_bound, side.origin, side.centre))
    endless, bracketed = within & (travelled >= _REACH), ~jnp.isnan(outside[0])
    lost = jnp.abs(outside[0] - inside[0]) < 1e-5 * side.scale

    ahead = jnp.abs(side.anchor - side.centre) * (Z / jnp.maximum(depth, 1e-3) - 1) * 1.05
    # Bisect whenever one end of the bracket has stuck.
    stuck = ~jnp.isfinite(outside[1]) | ((side.last == within) & (jnp.abs(depth - Z) > 0.05))
    share = jnp.where(stuck, 0.5, (Z - inside[1]) / (outside[1] - inside[1]))
    between = inside[0] + share * (outside[0] - inside[0])
    still_on_bound = on_bound & (inside[0] == side.centre)
    between = jnp.where(still_on_bound, outside[0] - side.sign * 1.5, between)
    return side._replace(
        active=~(reached | endless | lost),
        anchor=jnp.where(bracketed, between, side.anchor + side.sign * jnp.minimum(ahead, 2.0)),
        inside=inside,
        outside=outside,
        position=jnp.where(within, found.local.position, side.position),
        last=jnp.where(bracketed, within, side.last),
        end=jnp.where(reached, value, jnp.where(endless, side.sign * jnp.inf, jnp.nan)),
        points=jnp.roll(side.points, 1, axis=0).at[0].set(jnp.stack([value, found.height])),
    )


def _tell(objective: Objective, profiles: Profiles, found: Optimum) -> Profiles:
    sides, best = profiles.sides, profiles.best
    heights = jnp.where(sides.active, found.height, -jnp.inf)
    improved = heights.max() > best.height + _BETTER
    moved = jax.vmap(_advance, (0, 0, None))(sides, found, best.height)
    best = where(improved, take(found, jnp.argmax(heights)), best)
    return Profiles(jax.vmap(where)(sides.active, moved, sides), best, improved)


def _unfinished(profiles: Profiles) -> Flag:
    return profiles.sides.active.any(axis=-1) & ~profiles.improved


PROFILE = Stage("Tracing the profiles", _ask, optimise, _tell, _unfinished, _ROUNDS)
