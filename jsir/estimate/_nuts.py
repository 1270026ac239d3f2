"""The No-U-Turn sampler of blackjax, with one window adaptation shared by all chains."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import jax.random as jr
import numpy as np

from .._types import Array, Ends, PyTree, Scalar, Vector
from ..numerics import as_key, by_jacobian, kernel, key_words, one_off, repeated, take, where
from ..results import Problem
from ._chains import Run, Settings, Start, block, run_blocks
from ._objective import Objective
from ._optimise import Request, optimise

_SHRINKS = np.array([1, 0.5, 0.2, 0.05, 0])  # of a chain's offset, until its density is fair
_MOST_DOUBLINGS = 10
_MANY_DIVERGENT = 0.005  # share of the draws
_FAST, _SLOW, _WINDOW_END, _LAST, _SAMPLING = range(5)


class _Chains(NamedTuple):
    states: PyTree  # in coordinates that `Start` makes standard normal
    step: PyTree
    metric: PyTree
    step_size: Array


def _adaptation(size: int, acceptance: Scalar | float) -> tuple:
    from blackjax.adaptation.mass_matrix import mass_matrix_adaptation
    from blackjax.adaptation.step_size import dual_averaging_adaptation

    # The start is usually near the answer, so it counts for ten draws in each dimension.
    return dual_averaging_adaptation(acceptance), mass_matrix_adaptation(False, 10.0 * size)


@one_off
def _initial(positions: Array, heights: Array, slopes: Array) -> _Chains:
    from blackjax.mcmc.hmc import HMCState

    size = positions.shape[1]
    step, metric = _adaptation(size, 0.0)
    first = jnp.asarray(0.5, float)
    chains = _Chains(HMCState(positions, heights, slopes), step[0](first), metric[0](size), first)
    return jax.tree.map(lambda x: jnp.asarray(x, jnp.asarray(x).dtype), chains)


@kernel
def _advance(posterior: Objective, start: Start, plan: tuple, chains: _Chains, span: Ends) -> tuple:
    import blackjax  # slow to import

    (acceptance, phases, key), (count, size) = plan, chains.states.position.shape
    (step_init, step_update, step_final), (_, gather, conclude) = _adaptation(size, acceptance)
    nuts = blackjax.nuts.build_kernel()

    def density(inputs: tuple[Vector, Objective, Start]) -> Scalar:
        z, posterior, start = inputs
        return posterior.density(start.centres[0] + start.root @ z, start.smoothness)

    function = by_jacobian(density, density) if size <= posterior.method.forward_size else density

    def iterate(chains: _Chains, k: Array) -> tuple[_Chains, dict]:
        def move(key: Array, state: PyTree) -> tuple:
            tuning = chains.step_size, chains.metric.inverse_mass_matrix, _MOST_DOUBLINGS
            return nuts(key, state, lambda z: function((z, posterior, start)), *tuning)

        states, info = jax.vmap(move)(jr.split(jr.fold_in(as_key(key), k), count), chains.states)
        record = {
            "position": start.centres[0] + states.position @ start.root.T,
            "lp": states.logdensity,
            "diverging": info.is_divergent,
            "energy": info.energy,
            "tree_depth": info.num_trajectory_expansions,
            "n_steps": info.num_integration_steps,
            "acceptance_rate": info.acceptance_rate,
            "step_size": jnp.full(count, chains.step_size),
        }
        phase = phases[jnp.minimum(k, len(phases) - 1)]

        step = step_update(chains.step, info.acceptance_rate.mean())
        step = where(phase == _WINDOW_END, step_init(step_final(step)), step)
        metric = jax.lax.scan(lambda m, z: (gather(m, z), None), chains.metric, states.position)[0]
        metric = where((phase == _SLOW) | (phase == _WINDOW_END), metric, chains.metric)
        metric = where(phase == _WINDOW_END, conclude(metric), metric)
        length = jnp.where(phase == _LAST, step_final(step), jnp.exp(step.log_step_size))
        length = jnp.where(phase == _SAMPLING, chains.step_size, length)
        return _Chains(states, step, metric, length), record

    return block(iterate, chains, span)


def _phases(warmup: int) -> np.ndarray:
    """Stan's windows, shortened because the chains pool what they learn."""
    from blackjax.adaptation.window_adaptation import build_schedule

    first, last = min(warmup // 6, 20), min(warmup // 2, 50)  # the step needs the last to settle
    schedule = np.asarray(build_schedule(warmup, first, last, min(warmup - first - last, 20)))
    phases = np.full(2 ** (warmup + 1024).bit_length(), _SAMPLING)  # few sizes, few compilations
    phases[:warmup] = schedule.sum(axis=1)
    phases[warmup - 1] = _LAST
    return phases


def _scattered(posteriors: Objective, start: Start, settings: Settings) -> _Chains:
    """Chains begin further apart than draws lie, and on each optimum, so that R-hat can tell."""
    (count, _, size), chain = start.centres.shape, np.arange(settings.chains)
    series = np.arange(count)[:, None]
    centres = start.centres[series, chain % start.distinct[:, None]]
    uniform = np.random.default_rng(settings.seed).uniform(-2, 2, (len(chain), size))
    offsets = uniform @ start.root.mT
    points = centres[:, :, None] + _SHRINKS[:, None] * offsets[:, :, None]
    owners = np.repeat(np.arange(count), len(chain) * len(_SHRINKS))
    requests = Request(points.reshape(-1, size), take(start.smoothness, owners), limit=1).each()
    found = settings.runner.map(optimise, take(posteriors, owners), requests, pick=lambda x: x[0])
    found = jax.tree.map(lambda x: x.reshape(*points.shape[:3], *x.shape[1:]), found)
    fair = (found.height > found.height[..., -1:] - 10 * size) | (_SHRINKS == 0)
    found = take(found, (series, chain, np.argmax(fair, axis=-1)))
    u = found.local.position
    slopes = found.local.score - found.smoothness[..., None] * u @ take(posteriors, 0).roughness
    z = np.linalg.solve(start.root, (u - start.centres[:, :1]).mT).mT
    return settings.runner.map(_initial, z, found.height, slopes @ start.root)


def run_nuts(posteriors: Objective, start: Start, settings: Settings) -> list[Run]:
    settings.report("Compiling the sampler", 0.0)
    chains, count = _scattered(posteriors, start, settings), len(start.root)
    common = np.array(settings.acceptance), _phases(settings.warmup), key_words(settings.seed)
    first = start._replace(centres=start.centres[:, :1])
    advance = partial(settings.runner.map, _advance, posteriors, first, repeated(common, count))
    every = range(settings.warmup + settings.draws)
    records = run_blocks(advance, chains, every, settings.reached)[1]
    kept = take(records, np.s_[:, :, settings.warmup :])
    return [_checked(take(kept, k), start.distinct[k], settings) for k in range(count)]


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
