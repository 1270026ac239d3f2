"""The No-U-Turn sampler of blackjax, along axes on which the posterior is near standard normal."""

from itertools import pairwise
from typing import NamedTuple

import jax.numpy as jnp
import jax.random as jr
import numpy as np

from .._types import Array, Ends, PyTree, Scalar, Vector
from ..numerics import as_key, by_jacobian, put, serial, take
from ..results import Problem
from ._chains import Run, Settings, Start, block, run_blocks
from ._objective import Objective

_SHRINKS = 1, 0.5, 0.2, 0.05  # of a chain's offset, until its density is fair
_MOST_DOUBLINGS = 10
_MANY_DIVERGENT = 0.005  # share of the draws
_UNKNOWN = -1e300  # the log density of a state that has yet to be evaluated
_FIRST_STEP = 0.5
_STEPS = 1e-6, 0.7  # the bounds, in radians; seven longer steps would come near a full turn
_WINDOWS = np.array([0, 0.1, 0.25, 0.45, 0.7, 1])  # of the warm-up; the middle ones set the axes
_GAINS = 1.5, 1.0, 1.0, 0.7, 0.4, 0.0  # of the log step on the acceptance, in those and after them


class _Chain(NamedTuple):
    """A step of zero only evaluates the position."""

    position: PyTree  # along the axes of `_Tuning.root`
    height: PyTree
    slope: PyTree
    step: PyTree


class _Tuning(NamedTuple):
    centre: np.ndarray
    root: np.ndarray
    acceptance: np.ndarray
    gain: np.ndarray


def _integrator(step: Scalar) -> PyTree:
    """Leapfrog with its kicks and drift so scaled that it is exact for a standard normal.

    It is reversible and keeps volume for any density. Near a normal one its steps can be longer.
    """
    from blackjax.mcmc.integrators import generate_euclidean_integrator

    kick = jnp.sinc(step / (2 * np.pi)) / (2 * jnp.cos(step / 2))
    return generate_euclidean_integrator([kick, jnp.sinc(step / np.pi), kick])


def _has_turned(left: Vector, right: Vector, total: Vector, *_: object) -> Array:
    """From the momenta at an orbit's ends, and their sum along it.

    The ends count together. Either alone would often stop a low-dimensional orbit well short of
    half a turn, and any rule that treats the two alike keeps the posterior.
    """
    return (left + right) @ (total - (left + right) / 2) <= 0


@serial
def _advance(common: tuple, key: Array, chain: _Chain, span: Ends) -> tuple:
    from blackjax.mcmc import hmc, metrics, nuts  # slow to import

    posterior, _, tuning = common
    size = len(chain.position)

    def density(inputs: tuple[Vector, tuple]) -> Scalar:
        z, (posterior, coordinates, tuning) = inputs
        return coordinates.log_density(posterior, tuning.centre + tuning.root @ z)

    function = by_jacobian(density, density) if size <= posterior.method.forward_size else density

    def iterate(chain: _Chain, k: Array) -> tuple[_Chain, dict]:
        def momentum(key: Array, z: Vector) -> Vector:
            return jr.normal(key, z.shape) * (chain.step > 0)

        metric = metrics.default_metric(jnp.ones(size))
        metric = metric._replace(sample_momentum=momentum, check_turning=_has_turned)
        state, info = nuts.build_kernel(_integrator(chain.step))(
            jr.fold_in(as_key(key), k),
            hmc.HMCState(*chain[:3]),
            lambda z: function((z, common)),
            chain.step,
            metric,
            _MOST_DOUBLINGS,
        )
        record = {
            "position": state.position,
            "slope": state.logdensity_grad,
            "lp": state.logdensity,
            "diverging": info.is_divergent,
            "energy": info.energy,
            "tree_depth": info.num_trajectory_expansions,
            "n_steps": info.num_integration_steps,
            "acceptance_rate": info.acceptance_rate,
            "step_size": chain.step,
        }
        step = chain.step * jnp.exp(tuning.gain * (info.acceptance_rate - tuning.acceptance))
        return _Chain._make(
            [*state, jnp.where(chain.step > 0, jnp.clip(step, *_STEPS), 0.0)]
        ), record

    return block(iterate, chain, span)


def _scattered(evaluate: PyTree, start: Start, settings: Settings) -> _Chain:
    """Chains begin further apart than draws lie, and on each optimum, so that R-hat can tell."""
    (count, _, size), chain = start.centres.shape, np.arange(settings.chains)
    centres = start.centres[np.arange(count)[:, None], chain % start.distinct[:, None]]
    centres = np.linalg.solve(start.root, (centres - start.centres[:, :1]).mT).mT
    offsets = np.random.default_rng(settings.seed).uniform(-2, 2, (len(chain), size))
    zero = np.zeros((count, len(chain)))

    def at(shrink: float) -> _Chain:
        blank = _Chain(centres + shrink * offsets, zero + _UNKNOWN, 0 * centres, zero)
        return evaluate(blank, np.arange(2))[0]

    found, left = at(0), np.ones(zero.shape, bool)
    least = np.maximum(found.height - 10 * size, _UNKNOWN / 2)
    for shrink in _SHRINKS:
        tried = at(shrink)
        fair = left & (tried.height >= least)
        found = put(found, fair, take(tried, fair))
        if not (left := left & ~fair).any():
            break
    return found._replace(step=zero + _FIRST_STEP)


def _power(matrices: np.ndarray, exponent: float) -> np.ndarray:
    values, axes = np.linalg.eigh(matrices)
    return axes * np.maximum(values, 1e-12)[:, None] ** exponent @ axes.mT


def _better_axes(positions: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The root of the Σ for which Σ cov(slopes) Σ = cov(positions), within chains.

    For a normal density that is its covariance, exactly and from few draws. The present axes count
    for one draw in each dimension.
    """

    def scatter(x: np.ndarray) -> np.ndarray:
        x = np.nan_to_num(x - x.mean(axis=2, keepdims=True)).reshape(
            len(x), -1, size := x.shape[-1]
        )
        return x.mT @ x + (size + 2) * np.eye(size)

    half = _power(scatter(positions), 0.5)
    return _power(half @ _power(half @ scatter(slopes) @ half, -0.5) @ half, 0.5)


def _retuned(tuning: _Tuning, chains: _Chain, records: dict, axes: bool) -> tuple[_Tuning, _Chain]:
    """After a window. The chains pool what they have learnt, by medians in case one is stuck."""
    late = take(records, np.s_[:, :, records["lp"].shape[2] // 4 :])
    steps = np.exp(np.median(np.log(late["step_size"]).mean(axis=2), axis=1))
    if axes:
        # Under a high aim the step could only creep up. Rejections go about as its square.
        rejected = np.median(1 - late["acceptance_rate"].mean(axis=2), axis=1)
        steps *= np.clip((1 - tuning.acceptance) / np.maximum(rejected, 1e-9), 1, 16) ** 0.5
        change = _better_axes(records["position"], records["slope"])
        tuning = tuning._replace(root=tuning.root @ change)
        moved = np.linalg.solve(change, chains.position.mT).mT
        chains = chains._replace(position=moved, slope=chains.slope @ change)
    return tuning, chains._replace(step=np.minimum(steps, _STEPS[1])[:, None] + 0 * chains.step)


def run_nuts(posteriors: Objective, start: Start, settings: Settings) -> list[Run]:
    settings.report("Compiling the sampler", 0.0)
    ones = np.ones(len(start.root))
    tuning = _Tuning(start.centres[:, 0], start.root, settings.acceptance * ones, 0 * ones)

    def stepper(tuning: _Tuning) -> PyTree:
        return settings.stepper(_advance, (posteriors, start.coordinates, tuning))

    chains = _scattered(stepper(tuning), start, settings)
    ends = *np.round(settings.warmup * _WINDOWS).astype(int), settings.warmup + settings.draws
    for gain, span in zip(_GAINS, pairwise(ends), strict=True):
        advance = stepper(tuning := tuning._replace(gain=gain * ones))
        chains, records = run_blocks(advance, chains, range(*span), settings.reached)
        axes = span[0] > 0 and span[1] < settings.warmup
        tuning, chains = _retuned(tuning, chains, records, axes)
    positions, _ = records.pop("position"), records.pop("slope")
    records["position"] = tuning.centre[:, None, None] + positions @ tuning.root.mT[:, None]
    return [_checked(take(records, k), n, settings) for k, n in enumerate(start.distinct)]


def _checked(stats: dict[str, np.ndarray], optima: int, settings: Settings) -> Run:
    problems, divergent = [], int(stats["diverging"].sum())
    if divergent:
        message = (
            f"{divergent} of {stats['diverging'].size} draws diverged, so part of the posterior "
            f"may be missed; raise option `acceptance` to {1 - (1 - settings.acceptance) / 5:.4g}, "
            "or give firmer priors or option `generation`."
        )
        many = divergent > _MANY_DIVERGENT * stats["diverging"].size
        problems.append(Problem(message, "divergent" if many else None))
    if optima > settings.chains:
        message = "The posterior has more peaks than there are chains; raise option `chains`."
        problems.append(Problem(message, "not_converged"))
    step, gradients = float(stats["step_size"][0, 0]), float(stats["n_steps"].mean())
    details = {"sampler": "nuts", "divergences": divergent}
    details |= {"step_size": step, "gradients_per_draw": gradients}
    return Run(stats.pop("position"), stats, details, problems)
