"""The forward recursion over the number infectious, for when removals are not seen."""

from functools import cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy.special import gammaln, xlogy

from .._types import Array
from ..models import Poisson
from ..numerics import largest_in_batch, poisson_logpmf
from ..statespace import Observation

SIZES = (64, 128, 208, 320, 576, 1024)  # of the band of states that a step works on
NEVER = -1e30  # a log-probability; -inf would put NaN in the gradient
_FAINT = -230.0  # below this a state leaves the band
_PIVOT = np.exp(-1.0)  # the removal rate whose table of chances has the narrowest range


class Rates(NamedTuple):
    """Infections in a row are Poisson with mean exposure × (I + imports)^alpha."""

    exposure: Array
    removal: Array  # per head and row
    alpha: Array
    imports: Array


class Step(NamedTuple):
    evidence: Array
    mean: Array  # of the count, given the earlier ones
    variance: Array
    left: Array  # the mean of those who were infectious before and still are
    spread: Array  # their variance


def _log_poisson(k: np.ndarray, mean: np.ndarray) -> np.ndarray:
    whole = np.maximum(k, 0)
    return np.where(k < 0, -np.inf, xlogy(whole, mean) - gammaln(whole + 1) - mean)


@cache
def _survival_table(size: int) -> np.ndarray:
    """The chance that i become k > 0, at the pivot.

    At another rate it differs by a factor in i and a factor in k, so one table serves all.
    """
    i, k = np.ogrid[:size, :size]
    return np.where(k > 0, np.exp(_log_poisson(i - k, _PIVOT * i)), 0.0)


def _survivors(chances: Array) -> Array:
    """Their product with the table. It is triangular, so a wide one's empty quarter is skipped."""
    table, half = _survival_table(len(chances)), len(chances) // 2
    if half < 100:
        return chances @ table
    return jnp.concatenate([chances @ table[:, :half], chances[half:] @ table[half:, half:]])


@cache
def _tail_tables(size: int) -> tuple[np.ndarray, np.ndarray]:
    """P(i + m)/P(i) and P(i - m - 1)/P(i) for a Poisson variable of mean i."""
    i, m = np.arange(1.0, size)[:, None], np.arange(8 * int(size**0.5))
    above = np.exp(m * np.log(i) + gammaln(i + 1) - gammaln(i + m + 1))
    below = np.exp(gammaln(i + 1) - gammaln(np.maximum(i - m, 0)) - (m + 1) * np.log(i))
    return above, below


def _exactly(size: int, removal: Array) -> Array:
    """P(Poisson(removal × i) = i), from i = 1."""
    i = np.arange(1.0, size)
    return jnp.exp(i * (jnp.log(removal) + 1 - removal) + _log_poisson(i, i))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _all_removed(size: int, removal: Array) -> Array:
    """P(Poisson(removal × i) >= i) for each i. `gammainc` would outlast the recursion."""
    (above, below), exactly = _tail_tables(size), _exactly(size, removal)
    m, log = np.arange(above.shape[1]), jnp.log(removal)
    tails = lax.cond(
        removal < 1,
        lambda: exactly * (above @ jnp.exp(m * log)),
        lambda: 1 - exactly * (below @ jnp.exp(-(m + 1) * log)),
    )
    return jnp.append(1.0, tails)


@_all_removed.defjvp
def _(size: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    slopes = jnp.append(0.0, np.arange(1, size) * _exactly(size, primals[0])) / primals[0]
    return _all_removed(size, *primals), slopes * tangents[0]


def _moments(logs: Array, values: Array | np.ndarray) -> tuple[Array, Array]:
    chances = jnp.exp(logs)
    mean = jnp.sum(chances * values)
    return mean, jnp.sum(chances * (values - mean) ** 2)


def _summed(size: int, belief: Array, y: Array, rates: Rates, by_state: Array) -> tuple:
    """One row, over the lowest `size` states. It also gives the law of those left."""
    padding, belief, levels = len(belief) - size, belief[:size], np.arange(size)
    (exposure, removal, *_), (log_force, force, all_removed) = rates, by_state[:, :size]
    weights = belief + y * log_force - exposure * force
    top = lax.stop_gradient(jnp.max(weights))
    possible = top > NEVER / 2
    weights = jnp.where(possible, weights - top, belief)
    mass, centre, emptied = jnp.exp(weights) @ jnp.stack([np.ones(size), levels, all_removed], 1)
    total = top + jnp.log(mass)

    # The offset puts likely states in the middle of the range that float64 leaves the product.
    ratio = jnp.log(removal / _PIVOT)
    slope = ratio - removal + _PIVOT
    offset = lax.stop_gradient(slope * centre / mass) - 180
    tilted = weights + levels * slope - offset
    kept = (weights > _FAINT) & (tilted < 690)
    sums = _survivors(jnp.exp(jnp.where(kept, tilted, NEVER)))
    sums = jnp.where(levels == 0, emptied, sums)
    some, untilt = sums > 1e-300, jnp.where(levels == 0, 0.0, offset - levels * ratio)
    left = jnp.where(some, jnp.log(jnp.where(some, sums, 1.0)) + untilt - jnp.log(mass), NEVER)

    mean, variance = _moments(belief, exposure * force)
    evidence = jnp.where(possible, total, -jnp.inf)
    step = Step(evidence, mean, mean + variance, *_moments(left, levels))
    return step, jnp.pad(left, (0, padding), constant_values=NEVER)


def _approximated(mean: Array, variance: Array, y: Array, rates: Rates) -> Step:
    """One row, from two moments of the number infectious. The count's mean is log-normal."""

    def powered(mean: Array, variance: Array, power: Array) -> tuple[Array, Array]:
        spread = jnp.log1p(variance / mean**2)
        raised = jnp.exp(power * jnp.log(mean) + power * (power - 1) * spread / 2)
        return raised, raised**2 * jnp.expm1(power**2 * spread)

    mean = jnp.maximum(mean + rates.imports, 1e-3)
    force, spread = powered(mean, jnp.maximum(variance, 1e-10 * mean**2), rates.alpha)
    observation = Observation(Poisson(), {"rho": rates.exposure}, y, jnp.array(True))
    evidence, *after = observation.condition(force, spread)
    mean, variance = powered(after[0], after[1], 1 / rates.alpha)
    mean = jnp.maximum(mean - rates.imports, 1e-3)

    # Those left are normal, but never fewer than none.
    sd = jnp.sqrt((1 - rates.removal) ** 2 * variance + rates.removal * mean)
    z = (1 - rates.removal) * mean / sd
    norm = jax.scipy.stats.norm
    above = z * norm.cdf(z) + norm.pdf(z)
    left = sd * above, sd**2 * jnp.clip(norm.cdf(z) + above * (z - above), 1e-6, 1.0)
    expected = rates.exposure * force
    return Step(evidence, expected, expected + rates.exposure**2 * spread, *left)


def log_force(infectious: Array | np.ndarray, rates: Rates) -> Array:
    prevalence = infectious + rates.imports
    some = prevalence > 0
    return jnp.where(some, rates.alpha * jnp.log(jnp.where(some, prevalence, 1.0)), NEVER)


def filter_prevalence(
    first: Array, weights: Array, cases: Array, rates: Rates, states: int, may_outgrow: bool
) -> tuple[Step, Array]:
    """Each row's `Step`, and whether it was approximated.

    The number infectious starts among the values `first`, with these log `weights`.
    """
    sizes, levels = [*(size for size in SIZES if size < states), states], np.arange(states)
    force = log_force(levels, rates)
    by_state = jnp.stack([force, jnp.exp(force), _all_removed(states, rates.removal)])
    # The widest band costs more than all the rest, and is spared where it could not hold them all.
    limit = jnp.where(jnp.sum(cases) < SIZES[-1], states, min(states, SIZES[-2]))
    branches = [partial(_summed, size) for size in sizes]

    def highest(belief: Array) -> Array:
        return jnp.max(jnp.where(belief > _FAINT, levels, 0))

    @jax.checkpoint  # or reverse mode would keep space for every branch in every row
    def row(carry: tuple, inputs: tuple[Array, ...]) -> tuple[tuple, tuple[Step, Array]]:
        (belief, large, moments), (exposure, y, constant) = carry, inputs
        band = jnp.sum(jnp.where(large, 0, highest(belief)) >= np.array(sizes[:-1]))
        band, own = largest_in_batch(band), rates._replace(exposure=exposure)
        step, left = lax.switch(band, branches, belief, y, own, by_state)
        step, was_large = step._replace(evidence=step.evidence + constant), large
        if may_outgrow:
            rough = _approximated(moments[0], moments[1], y, own)
            step = jax.tree.map(partial(jnp.where, large), rough, step)
            bell = -((levels - step.left) ** 2) / (2 * step.spread + 0.1)
            left = jnp.where(large, jax.nn.log_softmax(bell), left)
            large = highest(left) + y >= jnp.where(large, 0.8, 1.0) * limit
            moments = step.left + y, step.spread
        shift = jnp.minimum(y, states).astype(int)
        padded = jnp.pad(left, (states, 0), constant_values=NEVER)
        belief = lax.dynamic_slice_in_dim(padded, states - shift, states)
        spent = large | (highest(left) + y >= states)  # which the last row may be, harmlessly
        belief = jnp.where(spent, jnp.where(levels == 1, 0.0, NEVER), belief)
        return (belief, large, moments), (step, was_large)

    large = jnp.max(jnp.where(weights > _FAINT, first, 0)) >= limit
    belief = jnp.max(jnp.where(levels == first[:, None], weights[:, None], NEVER), axis=0)
    start = jnp.where(large, 0.0, belief), large, _moments(weights, first)
    constants = poisson_logpmf(cases, rates.exposure) + rates.exposure
    return lax.scan(row, start, (rates.exposure, cases, constants))[1]
