"""The public way into the samplers."""

from collections.abc import Collection, Iterable, Mapping
from functools import partial

import numpy as np

from .._copies import updated
from .._errors import InputError, check_range
from .._types import Array, Key, Params, Progress, PyTree
from ..data import MAX_CELLS, Series
from ..estimate import Settings, Start, run_abc, run_nuts, run_particle_mcmc
from ..likelihoods import ABC, Likelihood, saved_settings
from ..models import Model
from ..numerics import key_words, stack_of, take
from ..results import Result
from ._choice import Auto, Choice
from ._fit import allow_for_laws
from ._groups import Context, Group, alone, for_each_group, part_of
from ._hidden import guided_by, simpler_fits
from ._optima import conclude
from ._panel import refuse_ties
from ._panel_fits import sample_panel
from ._paths import NO_PATH
from ._plan import Planner
from ._reports import prepared_stack, with_findings
from ._results import negative_rate_at
from ._search import optimised, prepared
from ._summary import summarise
from ._variants import likeliest, near_path

_MOST_CHAINS = 1000
_WARMUP = {False: 150, True: 300}  # by whether the likelihood is random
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
    warmup: int | None = None,
    acceptance: float = 0.9,
    key: Array | int = 0,
    share: Iterable[str] = (),
    pool: Iterable[str] = (),
    progress: Progress | None = None,
) -> Result:
    """Draw from the posterior: by NUTS, for `Particle()` by particle MCMC, or by `ABC()`.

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
        generation: The mean generation interval, such as "13d", or its law.
        start: A fit, or its `params`.
        draws: How many to keep from each chain.
        chains: How many chains.
        warmup: How many iterations to spend on tuning first; unless given, 150 for NUTS and 300
            for particle MCMC.
        acceptance: The rate that NUTS aims for. Nearer 1 is slower, and diverges less.
        key: A JAX random key, or a seed.
        share: As for `fit`. A panel is sampled by Metropolis within Gibbs, and each series bears an
            equal part of a tied parameter's prior.
        pool: Likewise.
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
    refuse_ties(share, pool)
    return alone(sample_stack, **locals())


def sample_stack(context: Context, key: Key | int, priors: dict | None, **options: PyTree) -> None:
    """`sample` for each series."""
    high, low = key_words(key).tolist()
    options["seed"], stated, stack = (high << 32 | low) % 2**63, priors or {}, context.stack
    options |= {"runner": context.runner, "report": part_of(context.report, 0.1, 0.95)}
    settings = _checked(Settings(*(options.pop(name) for name in Settings._fields)))
    planner = Planner(**options, seed=settings.seed, priors=stated)
    if getattr(planner.method, "summarises", False) and planner.method.name != ABC.name:
        cause = f"The {planner.method.name} method is for fit"
        raise InputError(f"{cause}; for a posterior from summaries, set option `method` to abc.")

    def work(simpler: Mapping, group: Group) -> None:
        # The Gaussian filter shows particle chains where to begin, and how far to step.
        method = take(group.objectives.method, 0)
        if method.hidden_path:
            for part in prepared(guided_by(group, simpler).during(0, 0.1), planner.priors):
                _draw_about_path(part, stated, settings)
            return
        guide = group.using(method.guide) if method.random and method.guide else group
        for part in optimised(guide.during(0, 0.1), False, planner.priors):
            part, best = part._replace(context=context), part.search.best
            if method.random:
                draw = _draw_by_abc if method.summarises else _draw_about_optima
                for some in part.using(method).bound(best.local.position):
                    draw(some, stated, settings)
                continue
            if len(failed := np.flatnonzero(best.height == -np.inf)):
                conclude(part.take(failed), "none")  # which says why
            if len(failed) < len(part.places):
                rest = part.take(np.flatnonzero(best.height > -np.inf))
                _draw_about_optima(rest, stated, settings)

    choices = context.each(range(len(stack)), lambda k: planner.choice(stack[k]))
    given, (context, findings) = context, prepared_stack(context, planner, choices)
    choices = {k: x for k, x in choices.items() if k not in context.outcomes}

    def each(planner: Planner, choices: Mapping[int, Choice]) -> None:
        hidden = {k: x for k, x in choices.items() if getattr(x.method, "hidden_path", False)}
        draw = partial(work, simpler_fits(context, planner, hidden))
        for_each_group(
            context, choices, lambda k: planner.for_fit(context.stack[k], choices[k]), draw
        )

    if planner.ties:
        sample_panel(context, planner, choices, stated, settings, each)
    else:
        each(planner, choices)
    with_findings(context, choices, findings)
    allow_for_laws(given, planner)
    for k, outcome in context.outcomes.items():
        if isinstance(outcome, Result) and choices[k].reason:
            outcome.details["choice"] = choices[k].reason


def _checked(settings: Settings) -> Settings:
    draws, chains, warmup, _, acceptance, *_ = settings
    check_range("chains", chains, 1, _MOST_CHAINS)
    check_range("draws", draws, 10, most := int(MAX_CELLS // 100 // chains))
    check_range("warmup", warmup, 50, most)
    if not 0.5 <= acceptance < 1:
        raise InputError(f"Set option `acceptance` from 0.5 to below 1, not to {acceptance}.")
    return settings


def _about_optima(group: Group) -> tuple[np.ndarray, ...]:
    """The optima that matter, how many of them differ, and a root of the covariance."""
    best, rivals = group.search.best, group.search.rivals
    roughness = take(group.objectives, 0).roughness
    curvature = best.local.information + best.smoothness[:, None, None] * roughness
    found = (best.height > -np.inf)[:, None, None]
    precisions, axes = np.linalg.eigh(np.where(found, curvature, np.eye(len(roughness)) / 0.3**2))
    root = axes / np.sqrt(np.maximum(precisions, 0.25))[:, None]
    centres = np.repeat(best.local.position[:, None], rivals.gap.shape[1], axis=1)
    count = np.ones(len(root), int)
    for k in range(1, centres.shape[1]):
        position, _, gap, converged = take(rivals, np.s_[:, k])
        apart = np.linalg.norm(np.linalg.solve(root, (centres - position[:, None]).mT), axis=1)
        new = np.flatnonzero(converged & (gap < _RIVAL) & (apart.min(axis=1) > 2))
        centres[new, count[new]] = position[new]
        count[new] += 1
    return centres, count, root


def _draw_about_path(group: Group, stated: Collection[str], settings: Settings) -> None:
    """The drift keeps its likeliest order and timescale, and its size is drawn."""
    best, objectives = likeliest(group), group.objectives
    for k in np.flatnonzero(failed := best.evidence == -np.inf):
        first = take(objectives, k).space.constrain(group.search.points[k, 0])
        cause = negative_rate_at(group, int(k), first)
        message = f"{NO_PATH} {cause}." if cause else NO_PATH
        group.context.outcomes[group.places[k]] = InputError(message)
    group = near_path(group, best.variant)
    if len(rows := np.flatnonzero(~failed)):
        variant, covariance = take((best.variant, best.covariance), rows)
        covariance += 0.25 * variant.pinned[:, None] * np.eye(covariance.shape[-1])
        root = np.linalg.cholesky(covariance)
        normal = variant.position[:, None], np.ones(len(rows), int), root, variant.smoothness
        _draw(group.take(rows), stated, settings, normal)


def _draw_about_optima(group: Group, stated: Collection[str], settings: Settings) -> None:
    centres, *rest = _about_optima(group)
    if group.objectives.method.random:
        centres = np.concatenate([centres, group.search.points[:, :8]], axis=1)
    _draw(group, stated, settings, (centres, *rest, group.search.best.smoothness))


def _draw_by_abc(group: Group, stated: Collection[str], settings: Settings) -> None:
    """The guide's filter then gives the states and predictions of each draw."""
    (centres, _, roots), group = _about_optima(group), group.changed(starts=None)
    method, rows = (
        take(group.objectives.method, 0),
        {p: k for k, p in enumerate(group.places.tolist())},
    )

    def draw(place: int) -> None:
        k = rows[place]
        normal = centres[k, 0], roots[k], group.search.best.smoothness[k]
        run = run_abc(take(group.objectives, k), *normal, settings)
        summarise(
            group.take([k]).using(take(group.objectives, 0).synthetic.guide).during(0.95, 1),
            run,
            stated,
            settings.seed,
        )
        if found := group.result(k):
            setup = found.setup | {"method": saved_settings(method)}
            group.context.outcomes[place] = updated(found, method=method.name, setup=setup)

    group.context.each(rows, draw)


def _draw(group: Group, stated: Collection[str], settings: Settings, normal: tuple) -> None:
    """`normal` has the further arguments of `Start.of`, by series."""
    group, random = group.changed(starts=None), group.objectives.method.random
    rows = range(len(group.places))
    start = stack_of([Start.of(take(group.objectives, k), *take(normal, k)) for k in rows])
    settings = settings._replace(warmup=settings.warmup or _WARMUP[random])
    runs = (run_particle_mcmc if random else run_nuts)(group.objectives, start, settings)
    for k, run in enumerate(runs):
        run = run.unpacked(take(start.coordinates, k))
        summarise(group.take([k]).during(0.95, 1), run, stated, settings.seed)
