"""The function that a fit maximises, and what is known of it around a point."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._copies import updated
from .._errors import InputError
from .._types import Array, ArrayLike, Design, Float, Matrix, Number, Params, Rows, Scalar, Vector
from ..data import Series, every_stream
from ..likelihoods import Evaluation, Laplace, Likelihood, Particle, Synthetic
from ..models import Model, Role, Space, check_names
from ..numerics import as_key, kernel
from ..statespace import Dynamics, information_shares
from ._starts import Starts, candidates
from ._ties import PanelPrior
from .priors import Prior

Targets = Float[Array, " target"]  # the position, then the logarithms of the derived quantities

WEIGHTS_SD = 1.5  # of the prior on log weights, which a spline's penalty leaves free to tilt
SHARE_SD = 8.0  # of that on a further stream's log share: so wide that it says nothing of rho


class Local(NamedTuple):
    """The log-likelihood around one point, with any log prior and without any penalty."""

    position: Vector
    loglik: Scalar
    score: Vector
    information: Matrix  # the expected
    targets: Targets
    target_slopes: Float[Array, "target free"]
    correlation: Float[Array, " stream"]  # of successive residuals; the greatest among any groups


class Tables(NamedTuple):
    """What a result shows of each row."""

    evaluation: Evaluation
    effective_slopes: Design  # zero if the model has no reproduction number
    scatter: Matrix | None = None  # of a quasi-likelihood: the sum of the rows' squared scores


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Objective:
    """A log-likelihood or log posterior density, as a pure function. `jsir.objective` makes one.

    It is a PyTree, and all its methods work under `jit`, `vmap`, `grad` and `shard_map`. A point
    `u` is a dict of the free parameters on an unconstrained scale: a logarithm for one bound, a
    logit for two, and contrasts of logarithms for weights.
    """

    model: Model
    series: Series
    method: Likelihood
    space: Space
    fixed: dict[str, Array]
    constants: tuple[tuple[str, float], ...] = field(metadata={"static": True})  # also fixed
    priors: dict[str, Prior] | None
    starts: Starts | None  # left out for the kernels that need none, so that they compile once
    panel: PanelPrior | None = None  # it counts as a penalty

    def __call__(self, u: Params, key: Array | int | None = None) -> Scalar:
        """The log-likelihood less any penalty; with priors, the log posterior density of `u`.

        Args:
            u: The free parameters, unconstrained.
            key: For a particle filter; the objective's seed unless given.

        Returns:
            The value, with every constant of the likelihood and none of the priors.
        """
        return _value(self, self.joined(u), self.options.key if key is None else as_key(key))

    @property
    def start(self) -> dict[str, Array]:
        """The best of the starting points that the data suggest, unconstrained."""
        return self.split(_best_start(self))

    def constrain(self, u: Params) -> dict[str, Array]:
        """The free and the fixed parameters on their natural scale, as `jsir.loglik` takes them.

        Args:
            u: The free parameters, unconstrained.
        """
        return self.params(self.joined(u))

    def unconstrain(self, params: Params) -> dict[str, Array]:
        """The point `u` for these parameters.

        Args:
            params: A value for each free parameter, on its natural scale. Fixed ones are ignored.
        """
        check_names(params, self.model.parameters(self.series), self.series)
        values = {name: jnp.asarray(x, float) for name, x in self._complete(params).items()}
        return self.split(self.space.unconstrain(values))

    def with_cases(self, cases: ArrayLike, streams: Params | None = None) -> "Objective":
        """The same problem for other counts. They are not checked, and so may be traced.

        Args:
            cases: One for each row of the series and any group, with NaN for a missing report.
            streams: The same for further streams, by name. Those left out keep their counts.
        """
        return updated(self, series=self.series.with_cases(cases, streams=streams))

    def __repr__(self) -> str:
        return f"Objective({self.method.name}, free: {', '.join(self.space.slices)})"

    def _complete(self, values: Params) -> Params:
        if missing := [name for name in self.space.slices if name not in values]:
            raise InputError(f"No value is given for {', '.join(missing)}.")
        return values

    def joined(self, u: Params) -> Vector:
        shapes = jax.eval_shape(self.split, np.zeros(self.space.size))
        given = {name: jnp.shape(x) for name, x in self._complete(u).items()}
        if given != {name: x.shape for name, x in shapes.items()}:
            raise InputError("Give a point with the names and shapes of the objective's `start`.")
        return jnp.concatenate([jnp.ravel(jnp.asarray(u[n], float)) for n in self.space.slices])

    def split(self, position: Vector) -> dict[str, Array]:
        """A position as the point `u`."""
        parts = {name: position[place] for name, place in sorted(self.space.slices.items())}
        return {name: x if self.space.domains[name].size else x[0] for name, x in parts.items()}

    @property
    def options(self) -> Starts:
        assert self.starts is not None
        return self.starts

    def starting(self, **options: object) -> "Objective":
        """With these fields of `Starts` changed."""
        return updated(self, starts=updated(self.options, **options))

    @property
    def roughness(self) -> np.ndarray:
        """The matrix of the penalty, for a smoothness of 1. On tied weights it is the panel's."""
        tied = self.panel is not None and self.panel.ties.has_weights(self.space)
        return self.space.penalty(None if tied else self.model.shape.penalty())

    @property
    def panel_prior(self) -> PanelPrior:
        assert self.panel is not None
        return self.panel

    @property
    def known(self) -> dict:
        return {**self.fixed, **dict(self.constants)}

    @property
    def particle(self) -> Particle:
        assert isinstance(self.method, Particle)
        return self.method

    @property
    def laplace(self) -> Laplace:
        assert isinstance(self.method, Laplace)
        return self.method

    @property
    def synthetic(self) -> Synthetic:
        assert isinstance(self.method, Synthetic)
        return self.method

    def with_method(self, **fields: object) -> "Objective":
        return updated(self, method=updated(self.method, **fields))

    def params(self, position: Vector) -> dict[str, Array]:
        return self.known | self.space.constrain(position)

    def dynamics(self, position: Vector) -> Dynamics:
        return Dynamics(self.model, self.params(position), self.series)

    def evaluate(self, position: Vector, key: Array | None = None) -> Evaluation:
        return self.method(self.model, self.params(position), self.series, key)

    def targets(self, position: Vector) -> Targets:
        derived = jnp.array(list(self.dynamics(position).derived().values()), float)
        return jnp.concatenate([position, jnp.log(derived)])

    def log_priors(self, position: Vector) -> Vector:
        """One term for each coordinate, with its Jacobian."""
        if self.priors is None:
            return jnp.zeros_like(position)
        values, terms = self.space.constrain(position), []
        for name, place in self.space.slices.items():
            if self.space.domains[name].role is Role.WEIGHTS:
                terms.append(-((position[place] / WEIGHTS_SD) ** 2) / 2)
            else:
                terms.append(jnp.ravel(self.priors[name].log_density(values[name])))
        whole = jnp.concatenate(terms) + self.space.log_slopes(position)
        return whole if self.panel is None else whole * self.panel.portions(self.space)

    def penalty(self, position: Vector, smoothness: Number) -> Scalar:
        rough = smoothness * (position @ self.roughness @ position) / 2
        return rough if self.panel is None else rough - self.panel.log_density(self.space, position)

    def penalty_slope(self, position: Vector, smoothness: Number) -> Vector:
        rough = jnp.sum(smoothness * self.roughness * position, axis=1)
        return rough if self.panel is None else rough - self.panel.score(self.space, position)

    def penalty_curvature(self, smoothness: Number) -> Matrix:
        rough = jnp.asarray(smoothness) * self.roughness
        return rough if self.panel is None else rough + self.panel.curvature(self.space)

    def density(self, position: Vector, smoothness: Scalar, key: Array | None = None) -> Scalar:
        loglik = self.evaluate(position, key).loglik
        return loglik + self.log_priors(position).sum() - self.penalty(position, smoothness)

    def local(self, position: Vector, key: Array | None = None) -> tuple[Local, Tables, Array]:
        """One forward-mode pass gives the score, and the expected information with its root."""

        def outputs(position: Vector) -> tuple[tuple, Evaluation]:
            dynamics = self.dynamics(position)
            e = self.method.differentiably(dynamics, key)
            pairs = e.moments.values()
            moments = [(mean, (var - mean) / jnp.maximum(mean, 1e-20) ** 2) for mean, var in pairs]
            effective = dynamics.transmission(e.states).get(
                "effective", jnp.zeros_like(e.conditional)
            )
            terms = e.conditional if self.method.quasi else e.loglik
            return (terms, moments, e.removals, effective), e

        slopes, e = jax.jacfwd(outputs, has_aux=True)(position)
        (score, by_moments, by_removals, by_effective), parts = slopes, []
        scatter = score.T @ score if self.method.quasi else None
        score = score.sum(axis=0) if self.method.quasi else score
        each = zip(every_stream(self.series).values(), e.moments.values(), by_moments, strict=True)
        for stream, (mean, variance), (by_mean, by_excess) in each:
            # Each report informs through its mean, and through its dispersion beyond Poisson's.
            variance = jnp.maximum(variance, 1e-3 * mean + 1e-30)
            shares = jnp.sqrt(information_shares(stream, mean, variance))[..., None]
            own = [by_mean / jnp.sqrt(variance)[..., None]]
            own.append(by_excess * (mean**2 / variance / 2**0.5)[..., None])
            if e.removals is not None:
                own.append(by_removals / jnp.sqrt(jnp.maximum(e.removals, 1e-30))[:, None])
            seen = (shares > 0) & (mean > 1e-20)[..., None]
            parts += [jnp.where(seen, x * shares, 0.0).reshape(mean.size, -1) for x in own]
        root = jnp.concatenate(parts)
        loglik, information = e.loglik, root.T @ root
        if self.priors is not None:
            ones = (jnp.ones_like(position),)
            portions = 1.0 if self.panel is None else self.panel.portions(self.space)
            terms = jax.jvp(lambda x: jax.jvp(self.log_priors, (x,), ones), (position,), ones)
            (heights, rises), (_, bends) = terms
            loglik, score = loglik + heights.sum(), score + rises
            information += jnp.diag(jnp.maximum(-bends, 0.05 * portions))
        rises, targets = jax.jacfwd(lambda x: (self.targets(x),) * 2, has_aux=True)(position)
        correlation = residual_correlation(e, self.series)
        local = Local(position, loglik, score, information, targets, rises, correlation)
        return local, Tables(e, by_effective, scatter), root


def residual_correlation(fitted: Evaluation, series: Series) -> Float[Array, " stream"]:
    """Between successive reports, or zero if it is too low to matter."""
    each = zip(every_stream(series).values(), fitted.moments.values(), strict=True)
    function = jax.vmap(_correlation, 1) if series.groups else _correlation
    return jnp.stack([function(stream.cases, *moments).max() for stream, moments in each])


def _correlation(cases: Rows, mean: Rows, variance: Rows) -> Scalar:
    residuals = (cases - mean) / jnp.sqrt(jnp.maximum(variance, 1e-12))
    residuals = jnp.clip(residuals, -4, 4)
    products = residuals[1:] * residuals[:-1]
    pairs = jnp.sum(~jnp.isnan(products))
    value = jnp.nanmean(products) / jnp.maximum(jnp.nanmean(residuals**2), 0.05)
    return jnp.where((pairs >= 10) & (value >= jnp.maximum(0.25, 3 / jnp.sqrt(pairs))), value, 0.0)


@kernel
def _value(objective: Objective, position: Vector, key: Array) -> Scalar:
    return objective.density(position, objective.options.smoothness, as_key(key))


@kernel
def _best_start(objective: Objective) -> Vector:
    points = candidates(objective)[1]
    heights = jax.lax.map(lambda x: _value(objective, x, objective.options.key), points)
    return points[jnp.argmax(jnp.nan_to_num(heights, nan=-jnp.inf))]
