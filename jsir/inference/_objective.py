"""The function that a fit climbs, and the compiled loop that climbs it."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from ..data import Series
from ..likelihoods import Evaluation
from ..models import Model, Space
from ..numerics import Loop, kernel
from ..statespace import Dynamics
from ._rates import effective_at_rows
from ._scoring import ScoringState, scoring

MAX_ITERATIONS = 300
# How much log-likelihood may be left to gain:
FINE = 1e-9  # for the estimate
ROUGH = 1e-4  # for comparing peaks
_CLOSE_ENOUGH = 1e-3  # where rounding or the limit on iterations stopped the climb


class Pull(NamedTuple):
    """A spring that draws one of the targets towards a value; this is how profiles are traced."""

    target: Any  # one-hot
    stiffness: Any
    anchor: Any


class Local(NamedTuple):
    """The likelihood around one point, without penalty or spring."""

    position: Any
    loglik: Any
    score: Any
    information: Any
    targets: Any  # the position, then the logarithms of the derived quantities
    target_slopes: Any
    evaluation: Evaluation
    effective: Any  # the reproduction number in each row, and then its slopes; if there is one


class Peak(NamedTuple):
    local: Local
    height: Any  # the log-likelihood less the penalty
    converged: Any
    iterations: Any


class Objective(eqx.Module):
    model: Model
    series: Series
    method: Any
    space: Space
    fixed: dict[str, Any]

    def params(self, u: Any) -> dict[str, Any]:
        return self.fixed | self.space.constrain(u)

    def targets(self, u: Array) -> Array:
        """The position, and then the logarithms of the derived quantities."""
        dynamics = Dynamics(self.model, self.params(u), self.series)
        p = dynamics.at(dynamics.first.start, dynamics.first, mean_beta_over=self.series)
        derived = jnp.array([function(p) for _, function in self.model.derived], float)
        return jnp.concatenate([u, jnp.log(derived)])

    def local(self, u: Array, key: Array | None = None) -> tuple[Local, Array]:
        """One forward-mode pass gives the score, and the expected information with its root."""

        def outputs(u: Array) -> tuple[tuple[Any, ...], Any]:
            given = self.model, self.params(u), self.series
            e = self.method(*given) if key is None else self.method.run(*given, key, scoring=True)
            excess = (e.variance - e.mean) / jnp.maximum(e.mean, 1e-20) ** 2
            effective = effective_at_rows(*given, e.states)
            return (e.loglik, e.mean, excess, e.removals, effective), (e, effective)

        found, (e, effective) = jax.jacfwd(outputs, has_aux=True)(u)
        score, by_mean, by_excess, by_removals, by_effective = found
        if effective is not None:
            effective = jnp.column_stack([effective, by_effective])
        # Each report informs through its mean, and through its dispersion beyond Poisson's.
        variance = jnp.maximum(e.variance, 1e-3 * e.mean + 1e-30)
        seen = ~jnp.isnan(self.series.cases) & (e.mean > 1e-20)
        parts = [
            by_mean / jnp.sqrt(variance)[:, None],
            by_excess * (e.mean**2 / variance / 2**0.5)[:, None],
        ]
        if e.removals is not None:
            parts.append(by_removals / jnp.sqrt(jnp.maximum(e.removals, 1e-30))[:, None])
        slopes = jnp.concatenate([jnp.where(seen[:, None], part, 0.0) for part in parts])
        target_slopes, targets = jax.jacfwd(lambda u: (self.targets(u),) * 2, has_aux=True)(u)
        information = slopes.T @ slopes
        return Local(u, e.loglik, score, information, targets, target_slopes, e, effective), slopes

    def climb(
        self,
        start: np.ndarray,
        penalty: np.ndarray,
        pull: Pull | None = None,
        tolerance: float = FINE,
        iterations: int = MAX_ITERATIONS,
    ) -> Peak:
        """The nearest peak, in NumPy arrays. Every use shares one compiled loop."""
        pull = pull or Pull(np.zeros(len(start) + len(self.model.derived)), 0.0, 0.0)
        given = Climb(start, penalty, pull, tolerance, iterations)
        return jax.device_get(run_climb(self, jax.tree.map(lambda x: np.asarray(x, float), given)))

    def at(self, u: np.ndarray, penalty: np.ndarray) -> Peak:
        return self.climb(u, penalty, iterations=1)


class Climb(NamedTuple):
    start: Any
    penalty: Any
    pull: Pull
    tolerance: Any
    limit: Any  # of iterations


class _Climbing(NamedTuple):
    iterations: Array
    position: Array
    optimiser: ScoringState
    best: Local


_local = eqx.filter_jit(lambda objective, u: objective.local(u)[0])


def _start(objective: Objective, climb: Climb) -> _Climbing:
    blank = jax.tree.map(jnp.zeros_like, eqx.filter_eval_shape(_local, objective, climb.start))
    return _Climbing(jnp.array(0), climb.start, scoring().init(climb.start), blank)


def _step(state: _Climbing, objective: Objective, climb: Climb) -> _Climbing:
    u, penalty, pull = state.position, climb.penalty, climb.pull
    local, chosen = _local(objective, u), pull.target > 0
    stretch = jnp.sum(jnp.where(chosen, local.targets - pull.anchor, 0.0))
    direction = jnp.sum(jnp.where(chosen[:, None], local.target_slopes, 0.0), axis=0)
    updates, optimiser = scoring().update(
        penalty @ u + pull.stiffness * stretch * direction - local.score,
        state.optimiser,
        u,
        value=(u @ penalty @ u + pull.stiffness * stretch**2) / 2 - local.loglik,
        information=local.information + penalty + pull.stiffness * jnp.outer(direction, direction),
    )
    keep_new = optimiser.accepted | (state.iterations == 0)
    best = jax.tree.map(lambda new, old: jnp.where(keep_new, new, old), local, state.best)
    return _Climbing(state.iterations + 1, optax.apply_updates(u, updates), optimiser, best)


def _unfinished(state: _Climbing, objective: Objective, climb: Climb) -> Array:
    gaining = (state.optimiser.remaining > climb.tolerance) & (state.optimiser.radius > 1e-9)
    return gaining & (state.iterations < climb.limit)


def _finish(state: _Climbing, objective: Objective, climb: Climb) -> Peak:
    local, usable = state.best, jnp.isfinite(state.optimiser.best.loss)
    height = local.loglik - local.position @ climb.penalty @ local.position / 2
    converged = usable & (state.optimiser.remaining < _CLOSE_ENOUGH)
    return Peak(local, jnp.where(usable, height, -jnp.inf), converged, state.iterations)


run_climb = kernel(Loop(_start, _step, _unfinished, _finish))
