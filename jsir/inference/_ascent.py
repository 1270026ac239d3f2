"""Climbing a likelihood whose value and score are both noisy."""

import dataclasses
from collections.abc import Callable, Iterator
from itertools import repeat
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from ..likelihoods import Evaluation, run_likelihood
from ..numerics import as_key, kernel, one_off
from ._objective import Local, Objective

_RIDGE = 0.25  # added to the information, so that noise does not carry a flat coordinate away
_FAILURE = 50.0  # what a report that no particle gave costs, when points are compared
_MOST_STEPS = 40


def _newton() -> optax.GradientTransformationExtraArgs:
    """Divides by the information, and slows down whenever it overshoots (Kesten's rule)."""

    def update(
        gradient: Array, state: tuple[Array, Array], params: Array, *, inverse: Array
    ) -> tuple[Array, tuple[Array, Array]]:
        step, (last, pace) = inverse @ gradient, state
        length = jnp.sqrt(jnp.abs(step @ gradient))  # in standard errors
        overshot = last @ gradient < -0.25 * length**2
        pace = jnp.clip(pace * jnp.where(overshot, 0.6, 1.15), 0.1, 0.8)
        return pace * step / jnp.maximum(jnp.max(jnp.abs(step)) / 0.5, 1.0), (step, pace)

    transformation: Any = optax.GradientTransformationExtraArgs
    return transformation(lambda u: (np.zeros_like(u), np.array(0.8)), update)


_OPTIMISER = optax.chain(_newton(), optax.scale(-1.0))
_update = one_off(lambda g, state, u, inverse: _OPTIMISER.update(g, state, u, inverse=inverse))
_local = kernel(lambda objective, u, key: objective.local(u, key))


class Summit(NamedTuple):
    local: Local  # pooled over the last steps, at their estimate of the peak
    noise: np.ndarray  # the Monte Carlo covariance of that estimate
    converged: bool


class Noisy:
    """A particle likelihood with its stream of keys, and a record of the points visited."""

    def __init__(self, objective: Objective, seed: int) -> None:
        self.objective, self.trace = objective, list[tuple[str, np.ndarray, float]]()
        self._single = dataclasses.replace(
            objective, method=dataclasses.replace(objective.method, repeats=1)
        )
        self._scoring = self._single
        random = np.random.default_rng(seed)
        self.keys: Iterator[Array] = (as_key(int(random.integers(2**63))) for _ in repeat(None))

    def economise(self) -> None:
        """Gradients get a quarter of the particles: near a smooth peak, pooling a few is enough."""
        method = self._single.method
        fewer = max(method.size // 4, min(method.size, 500))
        method = dataclasses.replace(method, particles=fewer)
        self._scoring = dataclasses.replace(self._single, method=method)

    def evaluate(self, u: np.ndarray) -> Evaluation:
        o = self._single
        params = o.fixed | {name: np.asarray(x) for name, x in o.space.constrain(u).items()}
        return jax.device_get(
            run_likelihood(o.method, o.model, params, o.series, next(self.keys))[1]
        )

    def height(self, u: np.ndarray, penalty: np.ndarray, repeats: int = 1) -> float:
        """The penalised log-likelihood, kept finite so that poor points can still be ranked."""
        runs = np.array([self.evaluate(u).conditional for _ in range(repeats)])
        return float(
            np.nan_to_num(runs, nan=-1e3, neginf=-_FAILURE).sum() / repeats - u @ penalty @ u / 2
        )

    def local(self, u: np.ndarray) -> tuple[Local, np.ndarray]:
        return jax.device_get(_local(self._scoring, u, next(self.keys)))

    def step(self, u: np.ndarray, state: Any, gradient: np.ndarray, inverse: np.ndarray) -> Any:
        updates, state = jax.device_get(_update(gradient, state or _OPTIMISER.init(u), u, inverse))
        return u + updates, state

    def ascend(
        self, u: np.ndarray, penalty: np.ndarray, window: int, report: Callable[[int], None]
    ) -> Summit | None:
        """Steps until the last `window` scores agree with zero, and pools those."""
        seen, state, summit = list[tuple[Local, np.ndarray]](), None, None
        for count in range(_MOST_STEPS):
            report(count)
            local, slopes = self.local(u)
            if not np.isfinite(local.score.sum() + slopes.sum()):
                if not seen:
                    return None
                u = (u + 7 * seen[-1][0].position) / 8
                continue
            self.trace.append(("gradient", u, float(local.loglik)))
            seen = [*seen, (local, slopes)][-window:]
            # Slopes are pooled before they are squared, or their noise would pass for information.
            root = np.mean([slopes for _, slopes in seen], axis=0)
            curvature = root.T @ root + penalty
            inverse = np.linalg.inv(curvature + _RIDGE * np.eye(len(u)))
            positions = np.array([x.position for x, _ in seen])
            gradients = positions @ penalty - np.array([x.score for x, _ in seen])
            if len(seen) > 1:
                noise = np.atleast_2d(np.cov((positions - gradients @ inverse).T)) / len(seen)
                change = -inverse @ gradients.mean(axis=0)
                # Both in log-likelihood: what is left to gain, and what noise alone would suggest.
                left, expected = change @ curvature @ change / 2, np.sum(curvature * noise) / 2
                settled = len(seen) == window and left < 0.05 + 2 * min(expected, 0.5)
                peak = positions.mean(axis=0) + change * settled
                pooled = local._replace(
                    position=peak,
                    score=penalty @ peak,
                    information=root.T @ root,
                    targets=local.targets + local.target_slopes @ (peak - u),
                )
                summit = Summit(pooled, noise, bool(settled))
                if settled:
                    break
            u, state = self.step(u, state, gradients[-1], inverse)
        return summit
