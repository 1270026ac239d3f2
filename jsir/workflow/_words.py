"""A fit's codes, in words."""

from collections.abc import Iterator

import numpy as np

from ..estimate import HARMLESS, VANISHING, Assessment, Objective, Search, incidental
from ..models import (
    ESSENTIAL,
    NegativeBinomial,
    Parameter,
    Role,
    ShareRatio,
    Space,
    labels_of,
    with_role,
)
from ..results import Problem


def coordinate_names(space: Space) -> list[str]:
    names = []
    for name, place in space.slices.items():
        size, domain = place.stop - place.start, space.domains[name]
        names += labels_of(name, domain, size) if domain.size else [name]
    return names


def target_names(objective: Objective) -> np.ndarray:
    """One for each coordinate and each derived quantity."""
    return np.array([*coordinate_names(objective.space), *dict(objective.model.derived)])


def is_remarkable(search: Search, found: Assessment) -> np.ndarray:
    """For each series of a stack, whether `remarks` could have anything to say."""
    diagnosis = found.diagnosis
    marks = diagnosis.held, diagnosis.weak, diagnosis.vague, found.profiled
    doubts = diagnosis.rival > 0, diagnosis.unseen >= 0
    return np.column_stack([*marks, *doubts, ~found.is_maximum, ~search.best.converged]).max(axis=1)


def _not_identified(names: np.ndarray) -> Problem:
    cause = f"The data do not identify {', '.join(names)}: very different values fit about as well"
    return Problem(f"{cause}; set one of them, or give option `generation`.", "not_identified")


def only_ratios(shares: list[str]) -> str:
    ratios = ", ".join(ShareRatio(name).name for name in shares)
    cause = "The data show the ratios of the streams' shares, and not the share of all infections"
    return f"{cause}; so go by {ratios}: the reports for each of the main counts."


def is_poisson(domain: Parameter, side: np.ndarray | int) -> np.ndarray | bool:
    """Whether it is the size of a reporting law, and has run off to infinity."""
    return (domain.role is Role.DISPERSION and domain.upper == np.inf) & (side > 0)


def _on_bound(objective: Objective, k: int, side: int) -> Problem:
    label = target_names(objective)[k]
    limit = objective.space.bounds(name := label.split("[")[0])[int(side > 0)]
    limit = limit[k - objective.space.slices[name].start] if np.ndim(limit) else limit
    where = "infinity" if limit is None else f"{float(limit):.8g}"
    message = f"The estimate of {label} lies on its bound, {where}"
    if is_poisson(objective.space.domains[name], side):
        law = "Poisson" if isinstance(objective.model.errors, NegativeBinomial) else "the least"
        return Problem(f"{message}: the data do not call for it, and the scatter is {law}.")
    role = objective.space.domains[name].role
    if role in VANISHING or (role in incidental(objective) and side < 0):
        return Problem(f"{message}: the data do not call for it.")
    advice = "so the model may not suit the data; check the population and what is set."
    return Problem(f"{message}, {advice}", "on_bound")


def remarks(objective: Objective, search: Search, found: Assessment) -> Iterator[Problem]:
    """Of one series."""
    diagnosis, space, names = found.diagnosis, objective.space, target_names(objective)
    if diagnosis.vague.any():
        yield _not_identified(names[diagnosis.vague])
        shares = with_role(space.domains, Role.SHARE)
        if shares and diagnosis.vague[: space.size][space.having(Role.REPORTING)].any():
            yield Problem(only_ratios(shares))
    if (weak := diagnosis.weak).any():
        harmless = space.having(*HARMLESS, *incidental(objective))
        status = "not_identified" if np.any(weak & ~harmless) else None
        vague = ", ".join(names[: len(weak)][weak])
        yield Problem(f"The data say almost nothing about {vague}.", status)
    yield from (_on_bound(objective, k, x) for k, x in enumerate(diagnosis.side) if x)
    if not (found.is_maximum or diagnosis.unidentified or objective.method.random):
        message = "The likelihood does not curve down in every direction here; try other starts."
        yield Problem(message, "not_converged")
    if found.unbounded.any() and not diagnosis.unidentified:
        yield _not_identified(names[found.unbounded])
    if skewed := ", ".join(names[found.skewed]):
        advice = "set option `intervals` to profile"
        yield Problem(f"The Wald intervals of {skewed} are poor; {advice}.")
    if broken := ", ".join(names[found.broken]):
        yield Problem(f"The profile of {broken} could not be followed to its end.")
    if not (search.best.converged or objective.method.random):
        advice = "try other starts, or set a parameter"
        yield Problem(f"The search stopped before it reached a peak; {advice}.", "not_converged")
    # An interval describes one optimum, so another that the data cannot reject must be named.
    if (k := diagnosis.rival) and not (diagnosis.unidentified or found.unbounded.any()):
        params = space.constrain(search.rivals.position[k])
        shown = [name for name in with_role(space.domains, *ESSENTIAL) if not params[name].ndim]
        values = ", ".join(f"{name} {params[name]:.3g}" for name in shown)
        yield Problem(
            f"Another peak ({values}) fits nearly as well, {search.rivals.gap[k]:.2g} "
            "lower in log-likelihood; the intervals may leave it out."
        )
    if diagnosis.unseen >= 0:
        (share, *_) = with_role(space.domains, Role.REPORTING)
        yield Problem(
            f"The fit implies {1 / diagnosis.unseen:,.0f} cases for each one reported. If the "
            f"outbreak was ended by control and not by immunity, set {share}, and set option "
            "`transmission` to drift."
        )
