"""Fits of a group to summaries of simulations, from a filter's."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from .._copies import updated
from .._errors import InputError
from ..data import Series
from ..estimate import Objective, evaluation_stages, matching
from ..likelihoods import Likelihood, Spectral, Usage
from ..numerics import as_key, take
from ..results import Problem, Result
from ._groups import Group
from ._optima import assessed, write_fits
from ._probe import probes_at, with_probes

_PROBES = 1000


def fit_to_summaries(group: Group, method: Likelihood, kind: str) -> None:
    """The group and its search are the guide's, whose filter then gives the states."""
    search, guides = group.search, group.objectives.method
    near = np.clip(search.best.local.position, search.typical - 3, search.typical + 3)
    rows = {place: k for k, place in enumerate(group.places.tolist())}
    for part in group.using(method).bound(near):
        state = part.run(matching.STAGES, part.map(matching.begin, part.search))[0]
        own = take(guides, np.array([rows[place] for place in part.places.tolist()]))
        filtered = part.changed(method=own)._replace(search=state.search)
        tables = filtered.during(1, 1).searched(evaluation_stages(False)).tables
        part = assessed(
            part._replace(search=state.search, tables=tables._replace(scatter=None)), kind
        )
        write_fits(part, {}, partial(_of_search, part, state))
        for k, place in enumerate(part.places.tolist()):
            if fit := part.result(k):
                part.context.outcomes[place] = _completed(
                    fit, take(part.objectives, k), part.series(k)
                )


def _completed(fit: Result, objective: Objective, series: Series) -> Result:
    """With the cause of any failure, and for a spectral fit the spectra that it matched."""
    if not fit.parameters:
        return updated(fit, problems=[Problem(matching.DIED_OUT, "failed")])
    if fit.method != Spectral.name:
        return fit
    params = objective.known | objective.space.constrain(fit.setup["position"])
    given = objective.method, objective.model, params, series, as_key(objective.options.key)
    return with_probes(fit, probes_at(*given, _PROBES))


def _of_search(
    group: Group, states: matching.Matching, k: int, result: Result
) -> Iterator[Problem]:
    """It adds the search's details to the result, and gives its problems."""
    best, tail = take((states.search.best, states.tail), k)
    result.details.update(synthetic_loglik=float(best.local.loglik), p_value=float(tail))
    try:
        take(group.objectives.method, 0).bind(Usage(group.series(k), result.params))
    except InputError as error:  # the estimate has outgrown the step or history chosen at the start
        yield Problem(str(error), "numerical_failure")
    if not best.converged:
        advice = "raise option `simulations`, or set a parameter"
        yield Problem(f"The search did not settle on a peak; {advice}.", "not_converged")
    yield from matching.misfit(float(tail))
