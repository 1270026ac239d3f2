"""The public way into the samplers."""

from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np
from jax import Array

from .._errors import InputError
from .._types import Params, Progress
from ..data import MAX_CELLS, Series
from ..estimate import Search, Settings, Start, run_nuts, run_particle_mcmc
from ..likelihoods import Likelihood
from ..models import Model
from ..numerics import key_words, take
from ..results import Result
from ._choice import Auto
from ._groups import Group, bound, each, for_each_group
from ._optima import Fitted, assessed, write_fits
from ._plan import Planner, listed
from ._progress import Context
from ._search import optimised, stated_priors
from ._summary import summarise

_MOST_CHAINS = 1000
_RIVAL = 4.0  # how far below the best, in log density, another optimum still gets chains


def sample(
    model: Model,
    series: Series,
    *,
    method: Auto | Likelihood | None = None,
    priors: Mapping[str, object] | None = None,
    fixed: Params | None = None,
    free: Iterable[str] = (),
    start: Params | Result | None = None,
    generation: float | str | None = None,
    draws: int = 1000,
    chains: int = 4,
    warmup: int = 300,
    acceptance: float = 0.9,
    key: Array | int = 0,
    progress: Progress | None = None,
) -> Result:
    """Draw from the posterior: by NUTS, or for `Particle()` by particle MCMC.

    Estimates are posterior means, and intervals hold the highest 95% of the density. The result's
    `draws` are ready for ArviZ. Check `status` before using either. The same parameters are
    free as in `fit`.

    Args:
        model: The model.
        series: The reports.
        method: A likelihood; the one that `Auto()` begins with unless given.
        priors: For each name, a prior from `jsir.priors`, text such as "uniform(0.1, 10)", or a
            log density. It frees its parameter. The others get weak priors, listed in `details`.
        fixed: Parameters whose values are known.
        free: Names of further parameters to estimate.
        generation: The mean generation interval, such as "13d".
        start: A fit, or its `params`.
        draws: How many to keep from each chain.
        chains: How many chains.
        warmup: How many iterations to spend on tuning first.
        acceptance: The rate that NUTS aims for. Nearer 1 is slower, and diverges less.
        key: A JAX random key, or a seed.
        progress: Called with what is being done and the share that is finished.

    Returns:
        The estimates with their intervals, the draws, their diagnostics, and a status.

    Examples:
        >>> import jsir
        >>> series = jsir.Series(range(1, 7), [4, 5, 5, 7, 9, 10], removals=[1, 2, 2, 3, 4, 5])
        >>> known = {"gamma": 0.3, "i0": 4, "population": 1e4}
        >>> found = jsir.sample(jsir.sir(), series, fixed=known, priors={"beta": "gamma(1, 1)"})
        >>> found.draws["posterior"]["beta"].shape
        (4, 1000)
    """
    context, chain = Context.alone(progress), (draws, chains, warmup, acceptance, key)
    sample_stack(context, model, [series], method, priors, fixed, free, start, generation, *chain)
    return context.only()


def sample_stack(
    context: Context,
    model: Model,
    stack: Sequence[Series],
    method: Auto | Likelihood | None,
    priors: Mapping[str, object] | None,
    fixed: Params | None,
    free: Iterable[str],
    start: Params | Result | None,
    generation: float | str | None,
    draws: int,
    chains: int,
    warmup: int,
    acceptance: float,
    key: Array | int,
) -> None:
    """`sample` for each series."""
    high, low = key_words(key).tolist()
    settings = _checked(Settings(draws, chains, warmup, (high << 32 | low) % 2**63, acceptance))
    stated, start = (
        stated_priors(priors or {}),
        start.params if isinstance(start, Result) else start,
    )
    given = fixed or {}, [*listed(free), *stated], generation, start or {}
    planner = Planner(model, method or Auto(), *given, seed=settings.seed, priors=stated)

    def work(group: Group) -> None:
        # The Gaussian filter shows particle chains where to begin, and how far to step.
        method, early = take(group.objectives.method, 0), context.part(0.0, 0.1)
        guide = group.using(method.guide) if method.random and method.guide else group
        for part, search, tables in optimised(early, guide, False, stated):
            if method.random:
                for some, rows in bound(context, part.using(method), search.best.local.position):
                    _draw(context, some, take(search, rows), stated, settings)
                continue
            if not (found := search.best.height > -np.inf).all():
                fitted = Fitted(search, tables, assessed(context, part, search, tables, "none"), {})
                list(write_fits(context, part, fitted))  # which says why
            if len(rows := np.flatnonzero(found)):
                _draw(context, part.take(rows), take(search, rows), stated, settings)

    placed = dict(enumerate(stack))
    choices = each(context, placed, planner.choice)
    plans = each(context, {k: k for k in choices}, lambda k: planner.for_fit(stack[k], choices[k]))
    for_each_group(context, placed, plans, work)
    for k, outcome in context.outcomes.items():
        if isinstance(outcome, Result) and choices[k].reason:
            outcome.details["choice"] = choices[k].reason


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


def _start(search: Search, roughness: np.ndarray) -> Start:
    best, rivals = search.best, search.rivals
    curvature = best.local.information + best.smoothness[:, None, None] * roughness
    found = (best.height > -np.inf)[:, None, None]
    precisions, axes = np.linalg.eigh(np.where(found, curvature, np.eye(len(roughness)) / 0.3**2))
    root = axes / np.sqrt(np.maximum(precisions, 0.25))[:, None]
    centres, count = (
        np.repeat(best.local.position[:, None], rivals.gap.shape[1], 1),
        np.ones(len(root), int),
    )
    for position, _, gap, converged in (
        take(rivals, np.s_[:, k]) for k in range(1, centres.shape[1])
    ):
        apart = np.linalg.norm(np.linalg.solve(root, (centres - position[:, None]).mT), axis=1)
        new = np.flatnonzero(converged & (gap < _RIVAL) & (apart.min(axis=1) > 2))
        centres[new, count[new]] = position[new]
        count[new] += 1
    return Start(centres, count, root, best.smoothness)


def _draw(
    context: Context, group: Group, search: Search, stated: Collection[str], settings: Settings
) -> None:
    group, sampler = group.changed(starts=None), run_nuts
    start = _start(search, take(group.objectives, 0).roughness)
    if group.objectives.method.random:
        centres = np.concatenate([start.centres, search.points[:, :8]], axis=1)
        start, sampler = start._replace(centres=centres), run_particle_mcmc
    runs = sampler(
        group.objectives, start, settings, context.runner, context.part(0.1, 0.95).report
    )
    for k, run in enumerate(runs):
        if weight := float(start.smoothness[k]):
            run.details["smoothness"] = weight
        summarise(context.part(0.95, 1.0), group.take(np.array([k])), run, stated, settings.seed)
