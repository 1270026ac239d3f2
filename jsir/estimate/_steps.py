"""Sudden changes in a drift: in a few short stretches its level gets extra noise.

The smoother gives the Bayes factor for a jump after every row at once (de Jong and Penzer 1998).
The extra noise has the variance that those jumps are expected to have, spread over a few rows.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from .._types import Array, Count, Number, Rows, Scalar
from ..numerics import Smoothed, moving_sum
from ..statespace import Chain

SIZE = 0.5  # the standard deviation of a jump in log β
_ROUNDS = 12  # any variances make a valid model, so they need not reach their fixed point


class Steps(NamedTuple):
    rate: Number  # the prior chance of a jump in a row
    reach: Number  # the rows to either side over which it is spread, twice
    shares: Rows  # of a jump's variance, in each row

    def cost(self, own: Array) -> Scalar:
        """For having been placed by the data: their divergence from the prior."""
        surprise = jax.scipy.special.rel_entr(self.shares, self.rate) + jax.scipy.special.rel_entr(
            1 - self.shares, 1 - self.rate
        )
        return jnp.sum(surprise, where=own)


def improved(
    steps: Steps, chain: Chain, smoothed: Smoothed, columns: tuple[Array, Array], done: Count
) -> Steps:
    """The `columns` combine the smoother's into the residuals, and into their errors."""
    if (level := chain.level) is None:
        return steps
    scores, own = smoothed.shift_scores[:, level], chain.dynamics.series.unpadded
    information = smoothed.shift_information[:, level, level]
    information = jnp.maximum(information - jnp.sum((scores @ columns[1]) ** 2, axis=1), 0.0)
    without = 1 / jnp.maximum(1 - information * steps.shares * SIZE**2, 1e-9)  # its own noise
    score, spread = SIZE * without * (scores @ columns[0]), SIZE**2 * without * information
    odds = jnp.log(steps.rate) + (score**2 / (1 + spread) - jnp.log1p(spread)) / 2
    chances, reach = own / (1 + jnp.exp(-odds)), jnp.asarray(steps.reach).astype(int)
    for _ in range(2):
        chances = jnp.maximum(moving_sum(chances, reach), 0.0) / (2 * reach + 1)
    # Neighbours compete for one jump, so a full step would overshoot.
    shares = steps.shares**0.6 * (chances * own) ** 0.4
    return steps._replace(shares=jnp.where(done < _ROUNDS, shares, steps.shares))
