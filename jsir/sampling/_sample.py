"""The public way into the samplers."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import jax.random as jr
import numpy as np

from .._errors import InputError
from ..data import MAX_CELLS, Series
from ..inference import (
    Auto,
    Plan,
    Progress,
    candidates,
    choose,
    failure,
    find_peaks,
    fix_generation,
    listed,
    make_objective,
    make_plan,
    part_of,
    silent,
)
from ..likelihoods import Exact, Likelihood, Particle
from ..models import Model, Parameter, Params, Space
from ..numerics import as_key
from ..results import Result
from ._chains import Settings, Start
from ._nuts import run_nuts
from ._particle_mcmc import run_particle_mcmc
from ._posterior import Posterior, default_prior, narrowed
from ._summary import summarise
from .priors import Prior, as_prior

_MOST_CHAINS = 1000
_RIVAL = 4.0  # how far below the best, in log density, another peak still gets chains


def sample(
    model: Model,
    series: Series,
    *,
    method: Auto | Likelihood | None = None,
    priors: Mapping[str, Any] | None = None,
    fixed: Params | None = None,
    free: Iterable[str] = (),
    start: Params | Result | None = None,
    generation: float | str | None = None,
    draws: int = 1000,
    chains: int = 4,
    warmup: int = 300,
    acceptance: float = 0.9,
    key: Any = 0,
    progress: Progress | None = None,
) -> Result:
    """Draw from the posterior: by NUTS, or for `Particle()` by particle MCMC.

    Estimates are posterior means, and intervals hold the highest 95% of the density. The result's
    `draws` are ready for ArviZ. Check `status` before using either. Arguments that are not listed
    here are those of `fit`, and the same parameters are free.

    Args:
        priors: For each name, a prior from `jsir.priors`, text such as "uniform(0.1, 10)", or a
            log density. It frees its parameter. The others get weak priors, listed in `details`.
        start: A fit, or its `params`.
        draws: How many to keep from each chain.
        chains: How many chains.
        warmup: How many iterations to spend on tuning first.
        acceptance: The rate that NUTS aims for. Nearer 1 is slower, and diverges less.
        key: A JAX random key, or a seed.
    """
    settings = _checked(Settings(draws, chains, warmup, _seed(key), acceptance))
    stated = {name: as_prior(name, prior) for name, prior in (priors or {}).items()}
    if isinstance(start, Result):
        start = start.params
    free, report = [*listed(free), *stated], progress or silent
    fixed, method = fix_generation(model, fixed or {}, series, generation), method or Auto()
    choice = None
    if isinstance(method, Auto):
        choice = choose(method, model, series, fixed, free, any_kind=False)
        free += choice.free
    chosen: Any = choice.method if choice else method
    plan = make_plan(model, series, chosen, fixed, free, start or {})
    plan.problems.extend(choice.problems if choice else [])
    if isinstance(plan.method, Exact) and "gamma" in plan.free.keys() - stated.keys():
        slow = Parameter(upper=1 / series.interval)  # nobody is removed in under a row
        plan = dataclasses.replace(plan, free=plan.free | {"gamma": slow})
    result = draw(narrowed(plan, stated), stated, settings, report)
    if choice:
        result.details["choice"] = choice.reason
    return result


def _seed(key: Any) -> int:
    high, low = np.asarray(jr.key_data(as_key(key))).tolist()
    return (high << 32 | low) % 2**63


def _checked(settings: Settings) -> Settings:
    most = MAX_CELLS // 100 // max(settings.chains, 1)
    for name, least, limit in (
        ("chains", 1, _MOST_CHAINS),
        ("draws", 10, most),
        ("warmup", 50, most),
    ):
        if (value := getattr(settings, name)) not in range(least, limit + 1):
            raise InputError(f"Set option `{name}` from {least} to {limit:,}, not to {value}.")
    if not 0.5 <= settings.acceptance < 1:
        raise InputError(
            f"Set option `acceptance` from 0.5 to below 1, not to {settings.acceptance}."
        )
    return settings


def draw(plan: Plan, stated: dict[str, Prior], settings: Settings, report: Progress) -> Result:
    space = Space(plan.free, plan.population)
    typical, points = candidates(plan, space, settings.seed)
    values, cycle = space.constrain(typical), plan.model.transmission.cycle()
    priors = {
        name: stated.get(name) or default_prior(name, domain, space, values[name], cycle)
        for name, domain in plan.free.items()
        if name != "shape"
    }

    def posterior_of(method: Likelihood, point: np.ndarray) -> Posterior:
        objective = make_objective(dataclasses.replace(plan, method=method), space, point)
        return Posterior(**vars(objective), priors=priors)

    # The Gaussian filter shows particle chains where to begin, and how far to step.
    particles = isinstance(plan.method, Particle)
    guide = plan.method.guide if isinstance(plan.method, Particle) else plan.method
    posterior = posterior_of(guide, points[0])
    peaks, weight = find_peaks(plan, posterior, points, 4, settings.seed, part_of(report, 0, 0.1))
    penalty = weight * space.penalty(plan.model.transmission.penalty())
    root = 0.3 * np.eye(space.size)
    if peaks[0].height > -np.inf:
        precisions, axes = np.linalg.eigh(peaks[0].local.information + penalty)
        root = axes / np.sqrt(np.maximum(precisions, 0.25))
    elif not particles:
        return failure(plan, posterior, peaks[0].local.evaluation)
    centres: list[np.ndarray] = []
    for peak in peaks:
        apart = [np.linalg.norm(np.linalg.solve(root, peak.local.position - u)) for u in centres]
        near = peak.converged and peak.height > peaks[0].height - _RIVAL
        if not centres or (near and min(apart) > 2):
            centres.append(peak.local.position)

    if particles:
        centres += points[:8]
    posterior = posterior_of(plan.method, centres[0]) if particles else posterior
    sampler = run_particle_mcmc if particles else run_nuts
    run = sampler(posterior, Start(centres, root, penalty), settings, part_of(report, 0.1, 0.95))
    if particles:
        method = dataclasses.replace(posterior.method, particles=run.details["particles"])
        posterior = dataclasses.replace(posterior, method=method)
    if weight:
        run.details["smoothness"] = weight
    finish = part_of(report, 0.95, 1.0)
    return summarise(posterior, run, stated, plan.problems, settings.seed, finish)
