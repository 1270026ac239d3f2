"""Gaussian fits that the particle filter checks, and replaces where they disagree."""

import numpy as np
from scipy.special import logsumexp

from .._copies import updated
from .._errors import InputError
from ..estimate import Stage, particles
from ..likelihoods import LOW_COUNTS, Particle
from ..results import Problem, Result
from ._groups import Group
from ._particles import fit_with_particles, soundness

_FILTERS = 4
_TOO_NOISY = 3.0  # standard deviation of one filter's log-likelihood
_FEW, _SHORT = 256, 100  # particles for a first look, and the most reports for which they can serve
NEED_PARTICLES = ("low_counts", "failed", "impossible_data")


def _gaps(group: Group, stage: Stage) -> np.ndarray:
    """For each series, how much higher the particle filter is at the estimate, and its spread."""
    found = np.full((len(group.context.stack), 2), np.nan)
    for part in group.apart().bound(group.search.best.local.position):
        local, blank = part.search.best.local, np.zeros((len(part.places), _FILTERS))
        (_, logliks), _ = part.run([stage], (local.position, blank))
        with np.errstate(invalid="ignore"):
            found[part.places, 1] = logliks.std(axis=1, ddof=1)
        found[part.places, 0] = logsumexp(logliks, axis=1) - np.log(_FILTERS) - local.loglik
    return found[group.places]


def _verdict(gap: float, sd: float, rows: int) -> tuple[bool | None, str]:
    """Whether the particle filter agrees at the estimate, or `None` if it cannot tell; and why."""
    if not np.isfinite(sd):
        return False, "At its estimate every particle failed to give some report"
    allowed = 2 + 0.005 * rows + 3 * sd / _FILTERS**0.5
    text = f"At its estimate the particle filter's log-likelihood differs by {gap:+.1f}"
    # A noisy filter comes out low, by about half its variance. It cannot come out far too high.
    if gap < allowed and sd > _TOO_NOISY:
        return None, f"{text}, but varies by {sd:.2g}, too much to check it"
    return bool(-allowed - sd**2 / 2 < gap < allowed), text


def check(group: Group, particle: Particle, kind: str) -> dict[int, str]:
    """It amends the group's outcomes, and gives a sentence on each by its place."""
    fits = {place: group.result(k) for k, place in enumerate(group.places.tolist())}
    try:
        return _check(group, particle, kind)
    except InputError as error:
        group.context.outcomes.update({k: _unconfirmed(x, error) for k, x in fits.items() if x})
        return {}


def _unconfirmed(fit: Result, cause: object) -> Result:
    doubt = Problem(f"The particle filter could not confirm this fit. {cause}", "filters_disagree")
    return updated(fit, problems=[*fit.problems, doubt])


def _check(group: Group, particle: Particle, kind: str) -> dict[int, str]:
    outcomes, places, sound = group.context.outcomes, group.places.tolist(), soundness(group)
    gaps, left = np.full((len(places), 2), np.nan), sound[places]
    series = group.objectives.series
    lengths = series.unpadded.sum(axis=1) * max(len(series.groups), 1)
    short = (lengths <= _SHORT) & (not particle.particles)
    # A few particles settle the plain cases, by a far stricter test than the full filter has.
    quick = updated(particle, particles=_FEW), particles.VERIFY_FEW, short
    for method, stage, among in quick, (particle, particles.VERIFY, True):
        if len(rows := np.flatnonzero(left & among)):
            gaps[rows] = _gaps(group.take(rows).using(method).during(0, 0), stage)
            left[rows] = ~(np.abs(gaps[rows, 0]) + 3 * gaps[rows, 1] / _FILTERS**0.5 < 2)

    said, doubted = {}, {}
    for k, (place, (gap, sd)) in enumerate(zip(places, gaps.tolist(), strict=True)):
        if (fit := group.result(k)) is None:
            continue
        agrees, text = _verdict(gap, sd, lengths[k])
        if fit.status in NEED_PARTICLES:
            doubted[k] = fit, f"Its status was {fit.status}"
        elif not sound[place]:
            said[place] = f"As its status is {fit.status}, the particle filter did not check it."
        elif agrees:
            kept = [p for p in fit.problems if not p.message.startswith(LOW_COUNTS)]
            outcomes[place], said[place] = updated(fit, problems=kept), f"{text}, so the two agree."
        elif agrees is None:
            said[place] = f"{text}."
        else:
            doubted[k] = fit, text
    if doubted:
        fit_with_particles(group.take(list(doubted)).using(particle), sound, kind)
    for k, (fit, text) in doubted.items():
        better = outcomes[places[k]]
        if isinstance(better, Result) and (better.parameters or not fit.parameters):
            first = {name: value.estimate for name, value in fit.parameters.items()}
            better.details["gaussian_fit"] = {"loglik": fit.loglik} | first
            said[places[k]] = f"{text}, so the particle filter took over."
        else:
            cause = better.warnings[0] if isinstance(better, Result) else better
            outcomes[places[k]] = _unconfirmed(fit, cause)
            said[places[k]] = f"{text}, and a particle fit failed."
    return said
