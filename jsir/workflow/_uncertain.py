"""Widening a fit's intervals for the standard errors in its laws.

Counts say almost nothing of a generation interval or a delay. So each uncertain number is moved by
its error either way, the series is fitted again, and the change is added to every interval.
"""

from collections.abc import Callable, Sequence

import numpy as np

from .._copies import updated
from ..data import Law, Series, every_stream, is_law, perturbed
from ..numerics import Z
from ..results import EFFECTIVE, GROWTH, Estimate, Problem, Result
from ._groups import Context, alike, part_of

Refit = Callable[[Context, object], None]  # takes a stack and a generation interval


def widen(context: Context, generation: object, refit: Refit, together: bool) -> None:
    """Series that are fitted `together` are so again."""
    fits = {k: x for k, x in context.outcomes.items() if isinstance(x, Result) and x.parameters}
    stack, law = context.stack, is_law(generation)
    asked = {k: [x.reporting for x in every_stream(stack[k]).values()] for k in fits}
    laws = {k: (stack[k].clock, stack[k].interval, *x) for k, x in asked.items() if law or any(x)}
    if together:
        laws = {k: (stack[k].clock, len(perturbed(stack[k]))) for k in fits}
    for places in alike(laws):
        own, first = [stack[k] for k in places], stack[places[0]]
        given = Law.of(generation, first.clock, first.interval, "generation") if law else None
        cases: list = [[(own, x) for x in pair] for pair in (given.perturbed() if given else ())]
        for pairs in zip(*map(perturbed, own), strict=True):
            cases.append([(side, generation) for side in zip(*pairs, strict=True)])

        def outcomes(series: Sequence[Series], generation: object) -> dict:
            report = part_of(context.report, 1, 1, "With the laws changed: ")
            refit(other := context._replace(stack=series, outcomes={}, report=report), generation)
            return other.outcomes

        found = [[outcomes(*side) for side in pair] for pair in cases]
        for j, k in enumerate(places if cases else ()):
            context.outcomes[k] = _widened(
                fits[k], [(low.get(j), high.get(j)) for low, high in found]
            )


def _wider(band: np.ndarray, ends: np.ndarray, log: bool) -> np.ndarray:
    """`band` is an estimate and its ends, and `ends` the estimates by number and side."""
    with np.errstate(invalid="ignore", divide="ignore"):
        band, ends = (np.log(band), np.log(ends)) if log else (band, ends)
        more = Z**2 * np.sum((ends[:, 1] - ends[:, 0]) ** 2, axis=0) / 4
        lower, upper = np.sqrt((band[1:] - band[0]) ** 2 + more)
    wider = np.array([band[0] - lower, band[0] + upper])
    return np.exp(wider) if log else wider


def _widened(fit: Result, pairs: list[tuple]) -> Result:
    if not all(isinstance(x, Result) and x.parameters for pair in pairs for x in pair):
        cause = "The fit failed with a law changed by its standard error"
        doubt = Problem(f"{cause}, so the intervals leave that doubt out.", "not_converged")
        return updated(fit, problems=[*fit.problems, doubt])
    table, parameters = fit.columns("transmission"), dict(fit.parameters)
    for names in (x for x in (("beta", "lower", "upper"), EFFECTIVE, GROWTH) if x[1] in table):
        ends = np.array([[x.columns("transmission")[names[0]] for x in pair] for pair in pairs])
        table |= zip(
            names[1:],
            _wider(np.array([table[n] for n in names]), ends, names != GROWTH),
            strict=True,
        )
    if "above_one" in table:
        # Doubt about a generation changes how far R is from 1, and not on which side.
        ends = np.array([[x.columns("transmission")["above_one"] for x in pair] for pair in pairs])
        table["above_one"] = np.clip(
            table["above_one"] + np.sum(ends.mean(axis=1) - table["above_one"], axis=0), 0, 1
        )
    bounds = {name: upper for name, _, upper, *_ in fit.setup.get("free", [("rho", 0, 1.0)])}
    for name, value in fit.parameters.items():
        others = [[x.parameters.get(name, value).estimate for x in pair] for pair in pairs]
        if not value.fixed and np.isfinite(others).all() and not name.startswith("drift"):
            band = np.array(value[:3], float)
            ends = _wider(band, np.array(others), bool(np.min(others) > 0 and not band[1] <= 0))
            most = bounds.get(name.partition("[")[0].removesuffix("_mean")) or np.inf
            lower, upper = (min(float(x), most) if np.isfinite(x) else None for x in ends)
            parameters[name] = Estimate(value.estimate, lower, upper)
    return updated(fit, transmission=table, parameters=parameters)
