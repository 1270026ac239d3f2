"""A panel's fit, its posterior, and its objective."""

from collections.abc import Callable, Collection, Sequence

import numpy as np

from .._copies import updated
from .._errors import InputError
from ..data import Series
from ..estimate import PanelObjective, Settings, Ties, panels, run_panel
from ..likelihoods import Particle
from ..numerics import repeated, take
from ..results import Problem, Result
from ._checks import convergence
from ._choice import Choice
from ._groups import Context, Group
from ._hidden import with_verdict
from ._maxima import smooth
from ._members import Hidden, Members, Optimised, Written
from ._panel import Agreement, agreed, for_panel, heeded, members_of, tied_groups
from ._panel_results import with_panel
from ._plan import Planner
from ._search import prepared
from ._summary import summarise

Alone = Callable[[Planner, dict[int, Choice]], object]  # writes those series' outcomes

_WARMUP, _RESTARTS = 300, 2
_FEWEST_PARTICLES, _FOR_EACH, _MOST_PARTICLES = 256, 64, 4096
_TOOK_OVER = "Its counts are too low for that, so the particle filter took over."
_UNWEIGHED = "In a panel β has no drift unless option `transmission` gives it one."


def _left_out(
    context: Context, planner: Planner, choices: dict, reasons: dict[int, Problem], alone: Alone
) -> None:
    if reasons:
        alone(planner.changed(ties=Ties()), {k: choices[k] for k in reasons})
    for k, reason in reasons.items():
        if isinstance(fit := context.outcomes[k], Result):
            problems = [reason, *fit.problems] if fit.parameters else [*fit.problems, reason]
            context.outcomes[k] = updated(fit, problems=problems)


def _written(
    context: Context, members: list[Members], kind: str, reasons: dict[int, Problem]
) -> tuple[Agreement, list[Written]]:
    """If a series finds a higher optimum, all must agree again. It adds to the `reasons`."""
    alone = []
    for _ in range(_RESTARTS + 1):
        agreement, unsettled = heeded(agreed(members, context))
        reasons |= unsettled
        alone.append(agreement.alone)
        context.report("Finding the intervals", 0.9)
        written = [part.write(agreement.law.mean, kind) for part in agreement.members]
        if not (moved := any(x.moved for x in written)):
            break
        members = [x.moved or part for x, part in zip(written, agreement.members, strict=True)]
    return agreement._replace(alone=alone[0], converged=agreement.converged and not moved), written


def fit_panel(
    context: Context, planner: Planner, choices: dict[int, Choice], kind: str, alone: Alone
) -> dict[int, list[str]]:
    """Writes the results, and gives what is to be said of each choice."""
    planner, said = for_panel(context, planner, choices), dict[int, list[str]]()
    members, reasons = members_of(context, planner, choices)
    if members:
        agreement, written = _written(context, members, kind, reasons)
        for part, (verdicts, _) in zip(agreement.members, written, strict=True):
            for k, verdict in verdicts.items():
                if isinstance(fit := context.outcomes[k], Result):
                    context.outcomes[k], said[k] = with_verdict(fit, verdict), [verdict.reason]
            if not isinstance(part, Hidden):
                for k in part.group.places.tolist():
                    changed = choices[k].method.name != part.group.objectives.method.name
                    said[k] = [_TOOK_OVER] * changed + [_UNWEIGHED] * planner.weighs
                if part.group.objectives.model.drifts:
                    smooth(part.group)
        with_panel(context, agreement, kind)
    _left_out(context, planner, choices, reasons, alone)
    return said


def sample_panel(
    context: Context,
    planner: Planner,
    choices: dict[int, Choice],
    stated: Collection[str],
    settings: Settings,
    alone: Alone,
) -> None:
    planner = for_panel(context, planner, choices)
    members, reasons = members_of(context, planner, choices)
    if members:
        agreement, groups, parts = agreed(members, context, particles=False), list[Group](), []
        count = sum(len(x.group.places) for x in members)
        for part in agreement.members:
            whole = part.quadratics()
            group = part.group.having(whole.objectives)
            own = [group]
            if (
                isinstance(part, Optimised)
                and part.every
                and isinstance(method := part.method, Particle)
            ):
                # A move of a shared parameter has the noise of every series' filter.
                size = np.clip(
                    _FOR_EACH * count * bool(planner.ties.shared),
                    _FEWEST_PARTICLES,
                    _MOST_PARTICLES,
                )
                own = [
                    *group.using(updated(method, particles=method.particles or int(size))).bound(
                        whole.position
                    )
                ]
            for some in own:
                rows = np.flatnonzero(np.isin(group.places, some.places))
                parts.append(take(whole, rows)._replace(objectives=some.objectives))
            groups += own
        settings = settings._replace(warmup=settings.warmup or _WARMUP)
        laws, runs = run_panel(parts, agreement.structure, agreement.law, settings)
        names = map(panels.SPREAD.format, planner.ties.pooled)
        spreads = {name: laws[..., len(agreement.law.mean) + k] for k, name in enumerate(names)}
        mixing = convergence(spreads)[1] if spreads else []
        for group, each in zip(groups, runs, strict=True):
            group, method = (
                group._replace(context=context).changed(panel=None),
                group.objectives.method,
            )
            for k, run in enumerate(each):
                details = run.details | (
                    {"particles": method.size} if isinstance(method, Particle) else {}
                )
                run = run._replace(details=details, problems=mixing)
                summarise(group.take([k]).during(0.95, 1), run, stated, settings.seed)
        with_panel(context, agreement, "wald", laws)
    _left_out(context, planner, choices, reasons, alone)


def panel_objective(planner: Planner, stack: Sequence[Series]) -> PanelObjective:
    """All the series have the method that suits the first, and the same free parameters."""
    if len(stack) < 2 or not all(np.size(getattr(series, "times", ())) for series in stack):
        raise InputError("A panel needs a list of two or more jsir.Series.")
    choice = planner.choice(stack[0])
    stack = [planner.as_modelled(series, choice, series) for series in stack]
    context = Context(stack, {}, rows=max(map(len, stack)))
    planner = for_panel(context, planner, choices := dict.fromkeys(range(len(stack)), choice))
    groups = [
        y for x in tied_groups(context, planner, choices) for y in prepared(x, planner.priors)
    ]
    for k, error in sorted(context.outcomes.items()):
        raise InputError(f"In {stack[k].name}: {error}")
    ties, parts, first = planner.ties, [], groups[0].objectives.space
    for group in groups:
        if other := first.domains.keys() ^ group.objectives.space.domains.keys():
            cause = f"Only some of the series would estimate {min(other)}"
            raise InputError(f"{cause}; give it to option `free` or option `fixed`.")
        prior = repeated(
            panels.untied(ties, take(group.objectives, 0), len(stack)), len(group.places)
        )
        part = updated(group.objectives, panel=prior)
        parts.append(part.starting(smooths=False) if ties.has_weights(first) else part)
    return PanelObjective(tuple(parts), tuple(tuple(x.places.tolist()) for x in groups), ties)
