"""The mean and covariance of the hazard process, and how a row moves them on."""

from functools import partial
from itertools import combinations_with_replacement

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from .._types import Array, Float, Scalar, Values
from ..numerics import Sampler
from ..statespace import Dynamics, Hazard, Normals, Row, draws_in

# Of the compartments, the drivers' states, the tally, and any earlier counts, the newest first.
Moments = tuple[Float[Array, " state"], Float[Array, "state state"]]
# Reverse mode is faster, and far smaller, if it repeats a step than if it stores the step's parts.
recomputed = partial(jax.checkpoint, prevent_cse=False)


def _fused(a: Array, b: Array) -> Array:
    """A matrix product that XLA can fuse; without groups a library call costs more than the sum."""
    return jnp.asarray(sum(a[:, k, None] * b[k] for k in range(len(b))))


class Layout:
    """Where the drivers' states and the tally stand. `size` counts all but the earlier counts."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics, self.groups = dynamics, dynamics.groups
        self.drivers = dynamics.first_drivers(self.draws(None))
        flat, self.unravel = ravel_pytree(self.drivers)
        self.flat, people = flat.astype(float), len(dynamics.compartments) * self.groups.size
        self.place = slice(people, people + len(flat))
        self.size = self.place.stop + self.groups.size

    def draws(self, z: Array | None) -> Sampler:
        return Normals(z, self.groups.shape).sampler

    def tally(self, x: Array | np.ndarray) -> Array:
        return self.groups.part(x[..., self.place.stop :], 0)

    def signed(self, size: int) -> np.ndarray:
        return (self.place.start <= np.arange(size)) & (np.arange(size) < self.place.stop)

    def first(self, z: Array) -> Array:
        return ravel_pytree(self.dynamics.first_drivers(self.draws(z)))[0]

    def step(self, p: Values, dt: Scalar) -> tuple[Array, Array]:
        """The transition matrix of a step of the drivers, and the root of its covariance."""

        def moved(x: Array, draw: Sampler) -> Array:
            states = self.unravel(x[self.place]).items()
            after = {k: self.dynamics.stepped(k, p, state, dt, draw) for k, state in states}
            return x.at[self.place].set(ravel_pytree(after)[0])

        x = jnp.zeros(self.size)
        z = jnp.zeros(draws_in(partial(moved, x), self.groups.shape))
        return jax.jacfwd(lambda x, z: moved(x, self.draws(z)), (0, 1))(x, z)

    def with_drivers(self, x: Array, axes: int) -> Array:
        """From the compartments and tally alone, with zeros for the drivers along these axes."""
        for axis in range(axes if self.drivers else 0):
            people, tally = jnp.split(x, [self.place.start], axis)
            zeros = jnp.zeros((*x.shape[:axis], len(self.flat), *x.shape[axis + 1 :]))
            x = jnp.concatenate([people, zeros, tally], axis)
        return x


def _demographic(layout: Layout, covariance: Array, flows: list, chances: list) -> Array:
    """Plus A D Aᵀ. Term by term, as most of D is zero. That saves a fifth of a gradient's time."""
    groups, changes = layout.groups, layout.dynamics.stoichiometry()
    sources = [channel.source for channel in layout.dynamics.channels]
    if groups:
        total, changes = jnp.zeros((len(changes), len(changes), groups.count)), changes[..., None]
    else:
        total, changes = covariance, np.insert(changes, [-1] * len(layout.flat), 0.0, axis=0)
    for a, b in combinations_with_replacement(range(len(flows)), 2):
        both, chance = changes[:, None, a] * changes[:, b], chances[b] if sources[a] else 0.0
        if a == b:
            total += both * (flows[a] * (1 - chance))
        elif sources[a] and sources[a] == sources[b]:
            total -= (both + both.swapaxes(0, 1)) * (flows[a] * chance)
    if not groups:
        return total
    blocks = total[:, None] * jnp.eye(groups.count)[:, None]
    return covariance + layout.with_drivers(blocks.reshape(-1, len(total) * groups.count), 2)


def predict(process: Hazard, dynamics: Dynamics, row: Row, moments: Moments) -> Moments:
    layout, groups, changes = Layout(dynamics), dynamics.groups, dynamics.stoichiometry()
    if not groups:
        changes = np.insert(changes, [-1] * len(layout.flat), 0.0, axis=0)
    steps, size = process.steps(dynamics.series, row), layout.size
    dt, p = row.duration / steps, dynamics.at(row.start, row)
    variances = [v for d in dynamics.drivers.values() if (v := d.variance(p, dt)) is not None]
    drifting = layout.step(p, dt) if layout.drivers else None
    product = jnp.matmul if groups else _fused
    normals = len(dynamics.model.noises) * groups.size

    def step(moments: tuple, inputs: tuple[Array, Array, Array]) -> tuple[tuple, None]:
        (mean, covariance, across), (t, length, beta) = moments, inputs
        p = dynamics.at(t, row) | {"beta": beta}
        if drifting:
            decay, root = (
                jnp.where(length > 0, drifting[0], np.eye(size)),
                drifting[1] * (length > 0),
            )
            mean, across = decay @ mean, across if across is None else decay @ across
            covariance = decay @ covariance @ decay.T + root @ root.T

        def expected(x: Array) -> tuple[Array, tuple]:
            """The mean change. For the tally, `x` has a change in β, and then the noises' draws."""
            state = dynamics.named(x)
            q = dynamics.scaled(p, 1 + layout.tally(x) if variances else None)
            for k, own in layout.unravel(x[layout.place]).items():
                if not (driver := dynamics.drivers[k]).of_reports:
                    q = dynamics.scaled(q, groups.spread(driver.value(t, p, own)))
            q = dynamics.noisy(t, state, q, dt, layout.draws(x[size:]))
            chances = process.chances(dynamics, dynamics.rates(t, state, q), length)
            flows = dynamics.in_total(chances, state)
            each = zip(changes.T[..., None] if groups else changes.T, flows, strict=True)
            change = jnp.asarray(sum(a * flow for a, flow in each))
            change = layout.with_drivers(change.ravel(), 1) if groups else change
            return change, (change, flows, chances)

        keep = 1.0 * (np.arange(size) < layout.place.stop)
        point = jnp.pad(mean * keep, (0, normals)) if normals else mean * keep
        effect, (change, flows, chances) = jax.jacfwd(expected, has_aux=True)(point)
        transition = np.eye(size) + effect[:, :size] * keep
        covariance = product(product(transition, covariance), transition.T)
        covariance = _demographic(layout, covariance, flows, chances)
        for variance in variances:
            by_beta = effect[:, layout.place.stop : size]
            covariance += product(by_beta, by_beta.T) * variance
        if normals:
            covariance += product(effect[:, size:], effect[:, size:].T)
        across = across if across is None else product(transition, across)
        return (mean + change, covariance, across), None

    def beta_at(t: Scalar) -> Array:
        return groups.spread(jnp.asarray(dynamics.at(t, row).get("beta", 0.0), float))

    k = jnp.arange(process.most_steps(dynamics.series))
    times = row.start + jnp.minimum(k, steps - 1) * dt
    lengths = dt * (k < steps)  # rows shorter than the longest end with steps of no length
    (whole, joint), by_step = moments, (times, lengths, jax.vmap(beta_at)(times))
    if not dynamics.lags:
        return jax.lax.scan(recomputed(step), (*moments, None), by_step)[0][:2]
    first = whole[:size], joint[:size, :size], joint[:size, size:]
    mean, covariance, across = jax.lax.scan(recomputed(step), first, by_step)[0]
    joint = jnp.block([[covariance, across], [across.T, joint[size:, size:]]])
    return whole.at[:size].set(mean), joint
