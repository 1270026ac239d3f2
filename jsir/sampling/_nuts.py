"""The No-U-Turn sampler of blackjax, with one window adaptation shared by all chains."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import jax.random as jr
import numpy as np
from jax import Array, lax

from ..inference import Progress
from ..likelihoods import Exact
from ..numerics import as_key, by_jacobian, kernel, one_off
from ..results import Problem
from ._chains import Run, Settings, Start, block, run_blocks, stage
from ._posterior import Posterior

_MOST_DOUBLINGS = 10
_MANY_DIVERGENT = 0.005  # share of the draws
_FAST, _SLOW, _WINDOW_END, _LAST, _SAMPLING = range(5)


class _Chains(NamedTuple):
    states: Any  # in coordinates that `Start` makes standard normal
    step: Any
    metric: Any
    step_size: Array


def _adaptation(size: int, acceptance: Any) -> tuple[Any, Any]:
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
def _advance(
    posterior: Posterior,
    start: Start,
    acceptance: Array,
    phases: Array,
    key: Array,
    chains: _Chains,
    span: Array,
) -> tuple[_Chains, Any]:
    import blackjax  # slow to import

    count, size = chains.states.position.shape
    (step_init, step_update, step_final), (_, gather, conclude) = _adaptation(size, acceptance)
    nuts = blackjax.nuts.build_kernel()

    def density(inputs: tuple[Array, Posterior, Start]) -> Array:
        z, posterior, start = inputs
        return posterior.log_density(start.centres[0] + start.root @ z, start.penalty)

    # For a few parameters, the exact method's forward derivatives take half the time.
    forward = isinstance(posterior.method, Exact) and size <= 8
    function: Callable[..., Array] = by_jacobian(density, density) if forward else density

    def iterate(chains: _Chains, k: Array) -> tuple[_Chains, Any]:
        def move(key: Array, state: Any) -> tuple[Any, Any]:
            tuning = chains.step_size, chains.metric.inverse_mass_matrix, _MOST_DOUBLINGS
            return nuts(key, state, lambda z: function((z, posterior, start)), *tuning)

        states, info = jax.vmap(move)(jr.split(jr.fold_in(key, k), count), chains.states)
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

        def choose(condition: Array, one: Any, other: Any) -> Any:
            return jax.tree.map(partial(jnp.where, condition), one, other)

        step = step_update(chains.step, info.acceptance_rate.mean())
        step = choose(phase == _WINDOW_END, step_init(step_final(step)), step)
        metric = lax.scan(lambda m, z: (gather(m, z), None), chains.metric, states.position)[0]
        metric = choose((phase == _SLOW) | (phase == _WINDOW_END), metric, chains.metric)
        metric = choose(phase == _WINDOW_END, conclude(metric), metric)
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


def _scattered(posterior: Posterior, start: Start, settings: Settings) -> _Chains:
    """Chains begin further apart than draws lie, and on each peak, so that R-hat can tell."""
    random, found = np.random.default_rng(settings.seed), []
    for chain in range(settings.chains):
        centre = start.centres[chain % len(start.centres)]
        floor = posterior.at(centre, start.penalty).height - 10 * len(centre)
        offset = start.root @ random.uniform(-2, 2, len(centre))
        for shrink in (1, 0.5, 0.2, 0.05, 0):
            peak = posterior.at(u := centre + shrink * offset, start.penalty)
            if peak.height > floor:
                break
        slope = (peak.local.score - start.penalty @ u) @ start.root
        found.append((np.linalg.solve(start.root, u - start.centres[0]), peak.height, slope))
    return _initial(*map(np.array, zip(*found, strict=True)))


def run_nuts(posterior: Posterior, start: Start, settings: Settings, report: Progress) -> Run:
    report("Compiling the sampler", 0.0)
    chains = _scattered(posterior, start, settings)
    given = start._replace(centres=start.centres[:1]), np.array(settings.acceptance)
    advance = partial(_advance, posterior, *given, _phases(settings.warmup), as_key(settings.seed))
    every = range(settings.warmup + settings.draws)
    records = run_blocks(advance, chains, every, lambda done: report(*stage(done, settings)))[1]
    stats = {name: x[:, settings.warmup :] for name, x in records.items()}

    problems, divergent = [], int(stats["diverging"].sum())
    if divergent:
        message = (
            f"{divergent} of {stats['diverging'].size} draws diverged, so part of the posterior "
            f"may be missed; raise option `acceptance` to {1 - (1 - settings.acceptance) / 5:.4g}, "
            "or give firmer priors or option `generation`."
        )
        many = divergent > _MANY_DIVERGENT * stats["diverging"].size
        problems.append(Problem(message, "divergent" if many else None))
    if len(start.centres) > settings.chains:
        message = "The posterior has more peaks than there are chains; raise option `chains`."
        problems.append(Problem(message, "not_converged"))
    details = {
        "sampler": "nuts",
        "divergences": divergent,
        "step_size": float(stats["step_size"][0, 0]),
        "gradients_per_draw": float(stats["n_steps"].mean()),
    }
    return Run(stats.pop("position"), stats, details, problems)
