"""Series that share or pool parameters: which take part, and the rounds in which they agree."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import jax
import numpy as np

from .._copies import updated
from .._errors import InputError
from ..estimate import Others, Site, consensus, panels
from ..models import Drift, Smooth, Space, Transmission
from ..numerics import take
from ..results import Problem
from ._choice import Auto, Choice
from ._groups import Context, Group, for_each_group, part_of, silent
from ._hidden import guided_by, simpler_fits
from ._members import Hidden, Members, Optimised, on_its_own
from ._plan import Planner
from ._search import guide_of, prepared
from ._words import coordinate_names

_FAR = 6.0  # robust standard deviations
_FEWEST = 5  # series, among which one can be called unlike the rest
_LEFT_OUT = "left_out"


class Agreement(NamedTuple):
    """The members have the priors that the final law gives them."""

    members: list[Members]
    structure: consensus.Structure
    law: consensus.Law
    alone: Site  # each series' first fit
    converged: bool


def refuse_ties(share: object, pool: object) -> None:
    """For a call with one series."""
    if share or pool:
        cause = "Only several series can share or pool a parameter"
        raise InputError(f"{cause}; give option `by`, or in Python use jsir.Batch.")


def for_panel(context: Context, planner: Planner, choices: dict[int, Choice]) -> Planner:
    """With one β(t) for all. It amends the choices, and drops series on another clock."""
    stack = context.stack
    if not choices:
        return planner
    clock = Counter(stack[k].clock for k in choices).most_common(1)[0][0]
    for k in [k for k in choices if stack[k].clock != clock]:
        context.outcomes[k] = InputError("Its times are of another kind or unit than the panel's.")
        del choices[k]
    if hidden := [x for x in choices.values() if getattr(x.method, "hidden_path", False)]:
        choices |= {k: x if x.method is hidden[0].method else hidden[0] for k, x in choices.items()}
    model, own = planner.model, [stack[k] for k in choices]

    def spanning(shape: Transmission | None) -> Transmission | None:
        if isinstance(shape, Drift):
            return updated(shape, base=spanning(shape.base))
        if not (isinstance(shape, Smooth) and "shape" in planner.ties.names):
            return shape
        span = min(x.start for x in own), max(x.times[-1] for x in own)
        return updated(shape, span=shape.span or span).bind(max(own, key=len))

    return planner.changed(model=updated(model, transmission=spanning(model.transmission)))


def tied_groups(context: Context, planner: Planner, choices: Mapping[int, Choice]) -> list[Group]:
    """The series that have the tied parameters, in the form that most have."""
    groups, names = list[Group](), planner.ties.names
    for_each_group(
        context, choices, lambda k: planner.for_fit(context.stack[k], choices[k]), groups.append
    )
    forms = Counter[tuple]()

    def form(group: Group) -> tuple:
        domains = group.objectives.space.domains
        return tuple(
            (d.lower, d.upper, d.size) if (d := domains.get(name)) else None for name in names
        )

    for group in groups:
        forms[form(group)] += len(group.places) * (None not in form(group))
    kept = []
    for group in groups:
        pairs = zip(names, form(group), forms.most_common(1)[0][0], strict=True)
        if wrong := [name for name, own, usual in pairs if own is None or own != usual]:
            cause = (
                f"Its fit has no {wrong[0]} like the other series', and so cannot share or pool it"
            )
            error = InputError(f"{cause}; check its population and its interval.")
            context.outcomes.update(dict.fromkeys(group.places.tolist(), error))
        else:
            kept.append(group)
    return kept


def members_of(
    context: Context, planner: Planner, choices: Mapping[int, Choice]
) -> tuple[list[Members], dict[int, Problem]]:
    """Each fitted on its own, and the reasons why any others are left out."""
    hidden = {k: x for k, x in choices.items() if getattr(x.method, "hidden_path", False)}
    simpler, members = simpler_fits(context, planner, hidden), list[Members]()
    for group in tied_groups(context, planner, choices):
        method, group = take(group.objectives.method, 0), group.during(0, 0.3)
        if method.hidden_path:
            tied = planner.ties.has_weights(group.objectives.space)
            unsure = planner.model.transmission is None and not tied, planner.weighs
            for part in prepared(guided_by(group, simpler), planner.priors):
                members.append(Hidden.of(on_its_own(part, planner.ties), unsure))
            continue
        particles = method if method.random else None
        if isinstance(auto := planner.method, Auto) and method.name == auto.gaussian.name:
            particles = auto.particle
        for part in prepared(guide_of(group) if method.random else group, planner.priors):
            members.append(Optimised.of(on_its_own(part, planner.ties), particles, method.random))
    if not members:
        return [], {}
    places = np.concatenate([x.group.places for x in members]).tolist()
    space = planner.ties.of(take(members[0].group.objectives.space, 0))
    left_out = {places[k]: x for k, x in _unfit(_alone(members), space)}
    if len(places) - len(left_out) < 2:
        alone = Problem("No other series could be fitted, so this one was fitted alone.", _LEFT_OUT)
        return [], dict.fromkeys(places, alone) | left_out
    return _without(members, left_out), left_out


def _without(members: list[Members], places: Collection[int]) -> list[Members]:
    rows = ((x, np.flatnonzero(~np.isin(x.group.places, list(places)))) for x in members)
    return [x.take(own) for x, own in rows if len(own)]


def heeded(agreement: Agreement) -> tuple[Agreement, dict[int, Problem]]:
    """Without the series whose search kept stopping short, and the reason to give for each."""
    places = np.concatenate([x.group.places for x in agreement.members])
    cause = "Its search did not settle, so it is left out of the panel and fitted alone."
    reasons = dict.fromkeys(places[~agreement.law.heeded].tolist(), Problem(cause, _LEFT_OUT))
    return agreement._replace(members=_without(agreement.members, reasons)), reasons


def covariances(sites: Site) -> np.ndarray:
    """Of series that were fitted on their own."""
    return np.linalg.inv(sites.information + 0.1 * np.eye(sites.score.shape[1]))


def _unfit(sites: Site, space: Space) -> Iterator[tuple[int, Problem]]:
    """The series that have no optimum, or one that is far from the others' and sure of it."""
    failed = ~np.isfinite(sites.position + sites.score).all(axis=1)
    for k in np.flatnonzero(failed):
        yield int(k), Problem("It could not be fitted, and so is left out of the panel.", _LEFT_OUT)
    if len(rows := np.flatnonzero(~failed)) < _FEWEST:
        return
    position = sites.position[rows]
    away = position - np.median(position, axis=0)
    variances = np.diagonal(covariances(take(sites, rows)), 0, 1, 2)
    usual = np.maximum((1.48 * np.median(np.abs(away), axis=0)) ** 2, np.median(variances, axis=0))
    far = np.abs(away) / np.sqrt(np.maximum(usual, 0.05**2) + variances)
    names = coordinate_names(space)
    for k in np.flatnonzero(far.max(axis=1) > _FAR):
        name = names[np.argmax(far[k])]
        cause = f"Its {name} is far from the other series', so it is left out of the panel"
        yield (
            int(rows[k]),
            Problem(f"{cause} and fitted alone; check its counts and population.", _LEFT_OUT),
        )


def _sites(members: list[Members]) -> Site:
    return jax.tree.map(lambda *x: np.concatenate(x), *(x.sites() for x in members))


def _structure(members: list[Members]) -> consensus.Structure:
    first = take(members[0].group.objectives, 0)
    return consensus.Structure.of(first.panel_prior.ties, first)


def _alone(members: list[Members]) -> Site:
    """The first fits, with their phases in one season."""
    sites = _sites(members)
    return sites._replace(position=np.asarray(_structure(members).gathered(sites.position)))


def _under(members: list[Members], priors: Others) -> list[Members]:
    ends = np.cumsum([0, *(len(x.group.places) for x in members)])
    priors = jax.device_get(priors)
    each = zip(members, ends, ends[1:], strict=False)
    return [x.under(take(priors, slice(first, last)), ends[-1]) for x, first, last in each]


def agreed(members: list[Members], context: Context, particles: bool = True) -> Agreement:
    """Without `particles` their guides are as far as it goes."""
    structure = _structure(members)
    law, priors = consensus.first_law(structure, alone := _alone(members))
    quiet = context._replace(report=silent)
    members, converged = [updated(x, group=x.group._replace(context=quiet)) for x in members], True
    for phase in range(2):
        report = part_of(context.report, 0.3 + 0.3 * phase, 0.6 + 0.3 * phase)
        rounds, tolerance = min(x.rounds for x in members), max(x.tolerance for x in members)
        for done in range(rounds):
            report(f"Fitting the panel, round {done + 1}", 1 - 0.7**done)
            members = [x.refitted() for x in _under(members, priors)]
            law, priors, last = consensus.next_law(structure, law, _sites(members))
            if law.distance <= tolerance:
                break
        else:  # noise keeps particles apart, by less than a standard error
            noisy = rounds < consensus.MOST_ROUNDS
            converged = bool(
                law.distance < (panels.NOISY * len(law.mean) if noisy else 100 * tolerance)
            )
        members = _under(members, priors)
        if phase or not (particles or isinstance(members[0], Hidden)):
            break
        report("Refining each series", 1.0)
        better = [y for x in members for y in x.refined()]
        if all(x is y for x, y in zip(members, better, strict=False)):
            break
        members, converged = better, True
        law = law._replace(lapses=0 * law.lapses)  # the series are in another order now
        law, priors, _ = consensus.next_law(structure, law, _sites(members))
    return Agreement(_under(members, last), structure, jax.device_get(law), alone, converged)
