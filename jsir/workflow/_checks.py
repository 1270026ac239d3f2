"""Whether draws deserve trust, and what they add to the prior."""

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from .._types import Array, PyTree
from ..data import MAIN, every_stream, in_stream
from ..estimate import VAGUE
from ..likelihoods import Evaluation
from ..models import ESSENTIAL, Role, Space, with_role
from ..numerics import Z, one_off
from ..results import Problem
from ._groups import Group

_MEASURES = "rhat", "ess_bulk", "ess_tail"
_MIXED = 1.01  # R-hat (Vehtari et al. 2021)
_ENOUGH, _TOO_FEW = 400, 200  # effective draws
_UNMOVED = 0.8  # the posterior's spread as a share of the prior's


@one_off
def _diagnostics(draws: Array) -> dict[str, Array]:
    from blackjax import diagnostics

    return {name: getattr(diagnostics, name)(draws) for name in _MEASURES}


def convergence(columns: dict[str, np.ndarray]) -> tuple[pd.DataFrame, list[Problem]]:
    """Rank-normalised split R-hat and effective sizes, of draws by chain and iteration."""
    found = _diagnostics(np.stack(list(columns.values()), axis=-1))
    table = pd.DataFrame({"parameter": list(columns)} | {x: np.ravel(found[x]) for x in _MEASURES})
    problems, names = [], table["parameter"]
    rhat = table["rhat"].fillna(np.inf)
    sizes = table[["ess_bulk", "ess_tail"]].fillna(0.0).min(axis=1)
    if rhat.max() > _MIXED:
        cause = f"The chains disagree: R-hat is {rhat.max():.4g} for {names[rhat.idxmax()]}"
        message = f"{cause}, and should be below {_MIXED}; raise option `draws` and option `warmup`"
        problems.append(Problem(f"{message}.", "not_converged"))
    if sizes.min() < _ENOUGH:
        cause = f"There are only {sizes.min():.0f} effective draws of {names[sizes.idxmin()]}"
        message = f"{cause}, and {_ENOUGH} are needed; raise option `draws`."
        problems.append(Problem(message, "too_few_draws" if sizes.min() < _TOO_FEW else None))
    return table, problems


def prior_problems(
    spreads: dict[str, float], columns: dict[str, np.ndarray], stated: Collection[str], space: Space
) -> Iterator[Problem]:
    domains = space.domains
    if unmoved := [name for name, spread in spreads.items() if spread > _UNMOVED]:
        removal = "R0" in columns and set(with_role(domains, Role.REMOVAL)) & set(unmoved)
        inherits = ", and R0 rests on it" if removal else ""
        cause = f"The posterior of {', '.join(unmoved)} merely repeats its prior"
        yield Problem(f"{cause}: the data say little about it{inherits}.")
    essential = with_role(domains, *ESSENTIAL)
    guessed = [x for x in columns if (name := x.split("[")[0]) in essential and name not in stated]
    if vague := [name for name in guessed if np.log(columns[name]).std() > VAGUE]:
        names = ", ".join(vague)
        cause = f"The data do not identify {names}, so the result rests on a default prior"
        yield Problem(f"{cause}; give option `prior` or option `generation`.", "not_identified")


def conflicts(
    name: str, draws: np.ndarray, bounds: tuple, ranks: np.ndarray, flat: bool, vital: bool = True
) -> Iterator[Problem]:
    """Whether the data pull a parameter out of its prior. `ranks` are the draws' places in that."""
    for end in (end for end in bounds if end):
        # Draws heaped on a bound lie one standard deviation from it; a peak on it would give 1.3.
        if abs(draws.mean() - end) < 1.15 * draws.std() and ranks.std() < 0.06:
            message = (
                f"The posterior of {name} is pressed against {float(end):.6g}, so the data ask for "
                "a value beyond it; check its prior, the unit of time and the population."
            )
            yield Problem(message, "on_bound" if vital else None)
            return
    if not flat and abs(np.median(ranks) - 0.5) > 0.499:
        yield Problem(f"The posterior of {name} lies far in its prior's tail; check that prior.")


def misfits(
    group: Group, fitted: Evaluation, correlations: np.ndarray, band: np.ndarray | None = None
) -> list[list[Problem]]:
    """For each series, the ways in which its model fails to predict its own reports.

    The `band` of the main stream's predictions is from their two moments unless given.
    """
    found: list[list[Problem]] = [[] for _ in group.places]
    for j, (name, stream) in enumerate(every_stream(group.objectives.series).items()):
        mean, variance = fitted.moments[name]
        reach = Z * np.sqrt(np.maximum(variance, 0.0)) + 0.5
        ends = band if band is not None and name == MAIN else (mean - reach, mean + reach)
        for k, message in _misfits(group, name, stream.cases, correlations[:, j], ends):
            found[k].append(Problem(in_stream(name, message), "misfit"))
    return found


def _misfits(
    group: Group, stream: str, cases: np.ndarray, correlations: np.ndarray, ends: PyTree
) -> Iterator[tuple[int, str]]:
    (lower, upper), model = ends, group.objectives.model
    marks = (cases < lower) | (cases > upper), ~np.isnan(cases)
    outside, reports = (x.reshape(len(cases), -1).sum(axis=1) for x in marks)
    stray = outside > 0.1 * reports
    stray[stray] = bdtrc(outside[stray] - 1, reports[stray], 0.05) < 1e-3
    remedy = f"set option `transmission` to {'seasonal+' * bool(model.shape.cycle())}drift"
    size = model.errors.dispersion
    if stream != MAIN:
        remedy = "check its delays, or let a stream's share drift"
        size = model.streams[stream].named(model.streams[stream].law.dispersion)
    elif group.objectives.series.groups and model.drifts and "drift" not in model.by_group:
        remedy = "check the contacts, or give option `by_group` drift"
    elif model.drifts:
        remedy = "check option `delays` and option `generation`, and look for a cycle in reporting"
    elif not model.uses_beta:
        remedy = "let a rate change with time"
    elif group.objectives.method.deterministic:
        remedy = f"set option `method` to gaussian, or {remedy}"
    for k in np.flatnonzero(correlations):
        cause = f"Successive residuals are correlated ({correlations[k]:.2f})"
        effect = "the model misses part of the pattern and the intervals are too narrow"
        yield int(k), f"{cause}, so {effect}; {remedy}."
    for k in np.flatnonzero(stray):
        cause = f"{outside[k]} of {reports[k]} reports lie outside their 95% predictive band"
        effect = "the model does not suit the data and the intervals are too narrow"
        scatter = "let the scatter be estimated, or " * (size not in group.objectives.space.domains)
        yield int(k), f"{cause}, so {effect}; {scatter}{remedy}."


def alpha_evidence(positions: np.ndarray, one: float, below: float, prior: tuple) -> dict:
    """On alpha = 1, which is `one` on the scale of the positions and of the `prior`'s grid.

    `below` is the share of the draws under 1.
    The Bayes factor is the Savage-Dickey ratio. Where few draws pass 1, the posterior's density
    there is that of a normal fitted to the draws, and so is only an order of magnitude.
    """
    rough = min(below, 1 - below) * positions.size < 50
    found: dict = {"probability_below_1": below, "bayes_factor": None, "rough": rough}
    if np.isfinite(one) and (sd := positions.std()) > 0:
        from scipy.stats import gaussian_kde, norm  # slow to import

        grid, cdf = prior
        before = np.interp(one, grid, np.gradient(cdf, grid))
        if rough:
            after = norm.logpdf(one, positions.mean(), sd)
        else:
            after = gaussian_kde(positions.ravel()).logpdf(one)[0]
        found["bayes_factor"] = float(before * np.exp(min(-after, 600.0)))
    return found
