"""Gaussian fits that the particle filter checks, and replaces where they disagree."""

import dataclasses

import numpy as np
from scipy.special import logsumexp

from ..estimate import Search, filter_once
from ..likelihoods import LOW_COUNTS, Particle
from ..numerics import key_words, take
from ..results import Problem, Result
from ._groups import Group, bound
from ._particles import fit_with_particles, is_sound
from ._progress import Context

_FILTERS = 4
_TOO_NOISY = 3.0  # standard deviation of one filter's log-likelihood
_FEW, _SHORT = 250, 50  # particles for a first look, and the most reports for which they can serve
_NEED_PARTICLES = ("low_counts", "failed", "impossible_data")


def _gaps(context: Context, group: Group, search: Search, seed: int) -> np.ndarray:
    """For each series, by how much the particle filter is higher at the estimate, and its spread."""
    found, (u, loglik, *_) = np.full((len(group.stack), 2), np.nan), search.best.local
    keys = np.array([key_words(seed, k) for k in range(_FILTERS)])
    for part, rows in bound(context._replace(outcomes={}), group, u):
        owners = np.repeat(np.arange(len(rows)), _FILTERS)
        given = (
            take(part.changed(starts=None).objectives, owners),
            (u[rows][owners], np.tile(keys, (len(rows), 1))),
        )
        logliks = context.runner.map(filter_once, *given, pick=lambda both: both[0].loglik)
        with np.errstate(invalid="ignore"):
            means, spreads = (
                logsumexp(logliks := logliks.reshape(-1, _FILTERS), axis=1),
                logliks.std(axis=1, ddof=1),
            )
        found[rows] = np.column_stack([means - np.log(_FILTERS) - loglik[rows], spreads])
    return found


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


def check(
    context: Context, group: Group, search: Search, particle: Particle, kind: str, seed: int
) -> dict[int, str]:
    """It amends the group's outcomes, and gives a sentence on each by its place."""
    places = group.places.tolist()
    fits = {
        k: fit
        for k, place in enumerate(places)
        if isinstance(fit := context.outcomes[place], Result)
    }
    sound = np.array([is_sound(fits.get(k)) for k in range(len(places))])
    gaps, left = np.full((len(places), 2), np.nan), sound.copy()
    short = np.array([len(series) <= _SHORT and not particle.particles for series in group.stack])
    context.report("Checking with the particle filter", 0.0)
    # A few particles settle the plain cases, by a far stricter test than the full filter has.
    for method, among in ((dataclasses.replace(particle, particles=_FEW), short), (particle, True)):
        if len(rows := np.flatnonzero(left & among)):
            gaps[rows] = _gaps(context, group.take(rows).using(method), take(search, rows), seed)
            left[rows] = ~(np.abs(gaps[rows, 0]) + 3 * gaps[rows, 1] / _FILTERS**0.5 < 2)

    said, doubted = {}, {}
    for k, fit in fits.items():
        agrees, text = _verdict(*gaps[k].tolist(), len(group.stack[k]))
        if fit.status in _NEED_PARTICLES:
            doubted[k] = f"Its status was {fit.status}"
        elif not sound[k]:
            said[k] = f"As its status is {fit.status}, the particle filter did not check it."
        elif agrees:
            fit.problems[:] = [p for p in fit.problems if not p.message.startswith(LOW_COUNTS)]
            said[k] = f"{text}, so the two agree."
        elif agrees is None:
            said[k] = f"{text}."
        else:
            doubted[k] = text
    if len(rows := np.array(list(doubted), int)):
        fit_with_particles(
            context, group.take(rows).using(particle), take(search, rows), sound[rows], kind
        )
    for k, text in doubted.items():
        fit, better = fits[k], context.outcomes[places[k]]
        if isinstance(better, Result) and (better.parameters or not fit.parameters):
            first = {name: value.estimate for name, value in fit.parameters.items()}
            better.details["gaussian_fit"] = {"loglik": fit.loglik} | first
            said[k] = f"{text}, so the particle filter took over."
        else:
            cause = better.warnings[0] if isinstance(better, Result) else better
            fit.problems.append(
                Problem(
                    f"The particle filter could not confirm this fit. {cause}", "filters_disagree"
                )
            )
            context.outcomes[places[k]], said[k] = fit, f"{text}, and a particle fit failed."
    return {places[k]: text for k, text in said.items()}
