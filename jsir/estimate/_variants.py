"""Where the variants of a model with a hidden path begin, and their average by evidence."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._types import Array, Float, Rows
from ..likelihoods import first_path
from ..models import Role, with_role
from ..numerics import brief, mixture_cdf, mixture_quantile, one_off
from ._hidden import Variant
from ._intervals import by_name, natural
from ._objective import Objective
from ._starts import FIRST_SMOOTHNESS, typical_point
from ._steps import Steps

_USUAL_SHARE = 0.3  # of the cases that is reported, where depletion is all that could tell
_ENDS = 0.025, 0.975
BANDS = {"beta": "", "effective": "effective_", "growth": "growth_", "count": "count_"}
BANDS |= {"share": "share_"}


@one_off
def begin_variants(objective: Objective) -> Variant:
    """Two: one for a drift, and one from a simpler fit's optimum in `guides`, if not NaN."""
    options, space, series = objective.options, objective.space, objective.series
    given = dict(options.given)
    if not options.recurrent and space.population is not None:
        share = jnp.clip(
            1.5 * jnp.nansum(series.cases) / space.population.sum(), _USUAL_SHARE, 0.95
        )
        given = dict.fromkeys(with_role(space.domains, Role.REPORTING), share) | given
    typical, guide = typical_point(objective, given), options.guides[0]
    guide = jnp.where(jnp.isnan(guide), typical, guide)
    # A scale that the simpler fit left on a bound could not come back from there.
    scales = space.having(Role.DISPERSION, Role.NOISE)
    guide = jnp.where(scales, jnp.clip(guide, typical - 2, typical + 4), guide)
    centre = jnp.where(space.having(Role.OTHER), guide, typical)
    centre = jnp.where(space.having(Role.WEIGHTS), 0.0, centre + space.having(Role.DISPERSION))
    first = guide if options.recurrent else jnp.where(space.having(Role.OTHER), guide, typical)

    def variant(u: Array) -> Variant:
        path, zero = first_path(objective.laplace.chain(objective.dynamics(u))), jnp.zeros(())
        steps, pinned = Steps(zero, zero, jnp.zeros(len(series))), jnp.zeros(space.size, bool)
        family = zero + 2, zero + series.interval, zero + FIRST_SMOOTHNESS, zero
        return Variant(u, path, centre, pinned, *family, steps, zero + 1)

    return jax.lax.map(variant, jnp.stack([first, guide]))


class Averaged(NamedTuple):
    values: dict[str, Array]  # by estimate, lower and upper end
    curves: dict[str, Rows]  # the columns of `transmission`, and `count` and `share` with bands
    states: dict[str, Rows]


def _summary(weights: Array, laws: Float[Array, "variant 2 ..."]) -> Float[Array, "3 ..."]:
    """The mean and the central 95% of a mixture of normal laws."""
    means, sds = laws[:, 0], laws[:, 1]
    ends = jax.vmap(lambda level: mixture_quantile(level, weights, means, sds))(jnp.array(_ENDS))
    return jnp.concatenate([jnp.tensordot(weights, means, 1)[None], ends])


@brief
def average(objective: Objective, weights: Float[Array, " variant"], laws: tuple) -> Averaged:
    """`laws` are the variants' `targets` and `curves`, and their states."""
    used = jax.tree.map(
        lambda x: jnp.where((weights > 0).reshape(-1, *[1] * (x.ndim - 1)), x, 0.0), laws
    )
    (targets, each, states), curves = used, dict[str, Array]()
    # In one array, so that the search for quantiles is compiled once.
    joined = _summary(weights, jnp.concatenate([*each.values(), targets], axis=-1))
    *bands, ends = jnp.split(joined, np.cumsum([x.shape[-1] for x in each.values()]), axis=-1)
    for name, band in zip(each, bands, strict=True):
        labels = name, f"{BANDS[name]}lower", f"{BANDS[name]}upper"
        curves |= zip(labels, band if name == "growth" else jnp.exp(band), strict=True)
    if (law := each.get("effective", each.get("growth"))) is not None:
        curves["above_one"] = jnp.clip(1 - mixture_cdf(0.0, weights, law[:, 0], law[:, 1]), 0, 1)
    values = by_name(objective, natural(objective, ends))
    return Averaged(
        values, curves, {name: jnp.tensordot(weights, x, 1) for name, x in states.items()}
    )
