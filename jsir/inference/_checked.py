"""A Gaussian fit that the particle filter checks, and replaces if they disagree."""

import dataclasses

import numpy as np
from scipy.special import logsumexp

from ..likelihoods import LOW_COUNTS, Particle
from ..models import Space
from ..results import Problem, Result
from ._ascent import Noisy
from ._maximise import make_objective, maximise
from ._particles import maximise_with_particles
from ._plan import Plan
from ._progress import Progress, part_of

_FILTERS = 4
_TOO_NOISY = 3.0  # standard deviation of one filter's log-likelihood
_NEED_PARTICLES = ("low_counts", "failed", "impossible_data")


def _verdict(plan: Plan, fit: Result, seed: int) -> tuple[bool | None, str]:
    """Whether the particle filter agrees at the estimate, or `None` if it cannot tell; and why."""
    space = Space(plan.free, plan.population)
    u = np.clip(space.unconstrain(fit.params), -700, 700)
    noisy = Noisy(make_objective(plan, space, u), seed)
    logliks = np.array([noisy.evaluate(u).conditional.sum() for _ in range(_FILTERS)])
    if not np.isfinite(logliks).all():
        return False, "At its estimate every particle failed to give some report"
    gap, sd = logsumexp(logliks) - np.log(_FILTERS) - (fit.loglik or 0.0), logliks.std(ddof=1)
    allowed = 2 + 0.005 * len(plan.series) + 3 * sd / _FILTERS**0.5
    text = f"At its estimate the particle filter's log-likelihood differs by {gap:+.1f}"
    # A noisy filter comes out low, by about half its variance. It cannot come out far too high.
    if gap < allowed and sd > _TOO_NOISY:
        return None, f"{text}, but varies by {sd:.2g}, too much to check it"
    return bool(-allowed - sd**2 / 2 < gap < allowed), text


def maximise_and_check(
    plan: Plan, particle: Particle, intervals: str, starts: int, seed: int, report: Progress
) -> tuple[Result, str]:
    """The result, and a sentence on the check."""
    fit = maximise(plan, intervals, starts, seed, part_of(report, 0.0, 0.6))
    plan = dataclasses.replace(plan, method=particle)
    if fit.status in _NEED_PARTICLES:
        text = f"Its status was {fit.status}"
    elif fit.status not in ("ok", "on_bound"):
        return fit, f"As its status is {fit.status}, the particle filter did not check it."
    else:
        report("Checking with the particle filter", 0.6)
        agrees, text = _verdict(plan, fit, seed)
        if agrees is None:
            return fit, f"{text}."
        if agrees:
            kept = [p for p in fit.problems if not p.message.startswith(LOW_COUNTS)]
            return dataclasses.replace(fit, problems=kept), f"{text}, so the two agree."
    better = maximise_with_particles(plan, intervals, starts, seed, part_of(report, 0.6, 1), fit)
    if better.parameters or not fit.parameters:
        first = {"loglik": fit.loglik} | {name: e.estimate for name, e in fit.parameters.items()}
        better.details["gaussian_fit"] = first
        return better, f"{text}, so the particle filter took over."
    message = f"The particle filter could not confirm this fit. {better.warnings[0]}"
    problems = [*fit.problems, Problem(message, "filters_disagree")]
    return dataclasses.replace(fit, problems=problems), f"{text}, and a particle fit failed."
