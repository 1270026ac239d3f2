"""What each series' result says of its panel."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.special import chdtrc, stdtrit

from .._copies import updated
from ..estimate import VAGUE, Objective, Ties, panels
from ..models import ESSENTIAL, Role, Space, labels_of
from ..numerics import Z, take
from ..results import Estimate, Problem, Result
from ._groups import Context
from ._panel import Agreement, covariances
from ._summary import highest_density

_NOT_AGREED = (
    "The series did not agree on the panel's parameters; share or pool fewer, or set some."
)


def _labels(space: Space, name: str, label: str) -> list[str]:
    domain = space.domains[name]
    return labels_of(label, domain, domain.size) if domain.size else [label]


def _laws(ties: Ties, space: Space, laws: np.ndarray, drawn: bool) -> dict[str, Estimate]:
    """`laws` are the means and scales: as draws, or else by estimate, lower and upper end."""

    def summary(x: np.ndarray) -> Estimate:
        middle, lower, upper = map(float, (x.mean(), *highest_density(x)) if drawn else x)
        return Estimate(middle, lower, upper)

    means, found = space.constrain(laws[:, : space.size]), dict[str, Estimate]()
    for k, name in enumerate(ties.pooled):
        if space.domains[name].role is not Role.WEIGHTS:
            labels = _labels(space, name, panels.MEAN.format(name))
            found |= zip(labels, map(summary, means[name].reshape(len(laws), -1).T), strict=True)
        unit = space.unit(name) if all(x is None for x in space.bounds(name)) else 1.0
        found[panels.SPREAD.format(name)] = summary(unit * np.exp(laws[:, space.size + k]))
    return found


def _intervals(agreement: Agreement, count: int) -> np.ndarray:
    """A mean of pooled values has Student's t, as their spread is estimated."""
    law = agreement.law
    reach = np.append(
        stdtrit(max(count - 1, 1), 0.975) * np.diag(law.covariance) ** 0.5, Z * law.errors
    )
    return np.append(law.mean, law.scales) + np.array([[0], [-1], [1]]) * reach


def _disagreements(ties: Ties, space: Space, agreement: Agreement) -> Iterator[Problem]:
    """Cochran's test. It takes the first fits, as under a shared value the scatter hides a gap."""
    sites = take(agreement.alone, agreement.alone.settled)
    for name in ties.shared if len(sites.score) > 1 else ():
        own = space.slices[name]
        x, weights = sites.position[:, own], np.linalg.inv(covariances(sites)[:, own, own])
        away = x - np.linalg.solve(weights.sum(axis=0), np.einsum("kij,kj->i", weights, x))
        statistic, freedom = np.einsum("ki,kij,kj->", away, weights, away), x[1:].size
        if statistic > 2 * freedom and chdtrc(freedom, statistic) < 1e-4:
            times = f"{(statistic / freedom) ** 0.5:.1f} times as much"
            cause = f"The series differ in {name} {times} as chance allows"
            message = f"{cause}, so its interval is too narrow; give it to option `pool` instead."
            yield Problem(message, "misfit" if space.domains[name].role in ESSENTIAL else None)


def _vague(ties: Ties, space: Space, agreement: Agreement) -> Iterator[Problem]:
    for name in ties.pooled:
        if np.diag(agreement.law.covariance)[space.slices[name]].max() > (3 * VAGUE) ** 2:
            yield Problem(f"The data say almost nothing about the mean and spread of {name}.")


def _common(fits: Mapping[int, Result], label: str, estimate: float) -> Estimate:
    """Each series' interval is the panel's, but for small errors. This takes their median."""
    own = np.array(
        [fit.parameters[label][:3] for fit in fits.values() if label in fit.parameters], float
    )
    known = np.isfinite(own).mean(axis=0) > 0.5
    lower, upper = (float(np.nanmedian(own[:, k])) if known[k] else None for k in (1, 2))
    return Estimate(
        float(np.median(own[:, 0])) if np.isinf(own[:, 0]).any() else estimate, lower, upper
    )


def _shared(objective: Objective, fits: Mapping[int, Result], mean: np.ndarray) -> dict:
    """The estimates that every series has alike. An initial count is a share of its own people."""
    ties, found = objective.panel_prior.ties, dict[str, Estimate]()
    space = ties.of(objective.space)
    for name in ties.shared:
        counted = space.bounds(name)[1] is space.population is not None
        if counted or space.domains[name].role is Role.WEIGHTS:
            continue
        values = np.ravel(space.constrain(mean)[name]).tolist()
        for label, value in zip(_labels(space, name, name), values, strict=True):
            if any(label in fit.parameters for fit in fits.values()):
                found[label] = _common(fits, label, value)
    for name in dict(objective.model.derived):  # such as R0, if it goes as a shared β alone
        for label, value in list(found.items()):
            both = [(x.parameters.get(name), x.parameters.get(label)) for x in fits.values()]
            ratios = [
                a.estimate / b.estimate if a and b and b.estimate else np.nan for a, b in both
            ]
            if not both[0][0].fixed and np.ptp(ratios) < 1e-9 * ratios[0]:  # type: ignore[union-attr]
                found[name] = _common(fits, name, value.estimate * ratios[0])
    return found


def with_panel(
    context: Context, agreement: Agreement, kind: str, draws: np.ndarray | None = None
) -> None:
    """Amends the members' outcomes. `draws` are of the law, if the panel was sampled."""
    members = [
        (x.group.objectives, k, place)
        for x in agreement.members
        for k, place in enumerate(x.group.places.tolist())
    ]
    outcomes, first = context.outcomes, take(members[0][0], 0)
    fits = {k: x for *_, k in members if isinstance(x := outcomes[k], Result) and x.parameters}
    if not fits:
        return
    ties, law = first.panel_prior.ties, agreement.law
    given = ties, ties.of(first.space), agreement
    problems = [*_disagreements(*given), *_vague(*given)]
    if draws is None and not agreement.converged:
        problems.insert(0, Problem(_NOT_AGREED, "not_converged"))
    shared = _shared(first, fits, law.mean) if draws is None else {}
    laws = (
        _intervals(agreement, len(members)) if draws is None else draws.reshape(-1, draws.shape[-1])
    )
    details: dict = {
        "series": len(members),
        "shared": list(ties.shared),
        "pooled": list(ties.pooled),
    }
    details["loglik"] = float(sum(fit.loglik or 0.0 for fit in fits.values()))
    if agreement.structure.roughness is not None:
        details["smoothness"] = float(
            np.exp(law.scales[-1] if draws is None else np.median(laws[:, -1]))
        )
    for objectives, row, place in (x for x in members if x[2] in fits):
        fit, whole = fits[place], take(objectives.space, row)
        found = _laws(ties, ties.of(whole), laws, draws is not None)
        found = {name: Estimate(x.estimate) if kind == "none" else x for name, x in found.items()}
        common = {name: x for name, x in shared.items() if name in fit.parameters}
        params = {
            name: np.float64(x.estimate)
            for name, x in common.items()
            if name in fit.params and np.isfinite(x.estimate)
        }
        outcomes[place] = updated(
            fit,
            parameters=fit.parameters | common | found,
            params=fit.params | params,
            problems=[*fit.problems, *problems],
            details=fit.details | {"panel": details},
        )
