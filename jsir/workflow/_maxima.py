"""Fits by maximum likelihood, for each group of a stack."""

from collections.abc import Mapping

import numpy as np

from .._copies import updated
from ..likelihoods import smoother_for
from ..numerics import take
from ._choice import Auto, Choice
from ._groups import Context, Group, for_each_group
from ._matching import fit_to_summaries
from ._optima import conclude
from ._particles import fit_with_particles, soundness
from ._paths import smoothed_at
from ._plan import Planner
from ._search import guide_of, optimised


def maximised(
    context: Context, planner: Planner, choices: Mapping[int, Choice], kind: str
) -> list[Group]:
    """Writes the results, and gives the Gaussian fits that `Auto` has yet to check."""
    auto, unchecked = planner.method if isinstance(planner.method, Auto) else None, []

    def work(group: Group) -> None:
        method = take(group.objectives.method, 0)
        checked = auto is not None and method.name == auto.gaussian.name
        share = 0.5 if checked else 0.8
        if method.summarises:
            for part in optimised(guide_of(group).during(0, 0.3, "Branching filter: "), False):
                part = part._replace(context=context).during(0.3, 1)
                fit_to_summaries(
                    part.having(part.objectives.starting(unused=frozenset())), method, kind
                )
        elif method.random:
            for part in optimised(guide_of(group).during(0, 0.25, "Gaussian filter: "), False):
                sound = soundness(conclude(part.apart(), "none"))
                part = part._replace(context=context)
                part = part.having(part.objectives.starting(unused=frozenset()))
                fit_with_particles(part.using(method).during(0.25, 1), sound, kind)
        else:
            for part in optimised(group.during(0, share), kind != "none"):
                part = conclude(part._replace(context=context).during(share, 1), kind)
                unchecked.extend([part] * checked)
        if group.objectives.model.drifts:
            smooth(group)

    for_each_group(context, choices, lambda k: planner.for_fit(context.stack[k], choices[k]), work)
    return unchecked


def smooth(group: Group) -> None:
    """A filter knows a drift only from the earlier reports, so the smoother gives its β(t)."""
    fits = {k: fit for k in range(len(group.places)) if (fit := group.result(k)) and fit.parameters}
    if not fits:
        return
    part = group.take(list(fits)).using(
        smoother_for(take(group.objectives.method, 0), group.series(0))
    )
    curves = smoothed_at(part, np.array([fit.setup["position"] for fit in fits.values()]))
    for k, (place, fit) in enumerate(zip(part.places.tolist(), fits.values(), strict=True)):
        table, blank = (
            fit.columns("transmission"),
            np.nan if fit.setup["covariance"] is None else 0.0,
        )
        for name in table.keys() & curves.keys():
            banded = name.endswith(("lower", "upper", "_one"))
            table[name] = curves[name][k, : len(table[name])] + (blank if banded else 0.0)
        group.context.outcomes[place] = updated(fit, transmission=table)
