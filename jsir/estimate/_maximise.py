"""The pure way to an optimum: the stages of a fit, for one objective."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.nn import logsumexp

from .._copies import updated
from .._errors import InputError
from .._types import Array, Flag, Matrix, Params, Scalar, Vector
from ..numerics import one_off
from . import _matching as matching
from . import _particles as particles
from ._diagnosis import diagnose
from ._intervals import covariance_of
from ._objective import Objective
from ._panel import SMOOTHNESS, PanelObjective, agree
from ._search import Search, begin, search_stages
from ._stages import run


class Maximum(NamedTuple):
    """What `maximise` found.

    Attributes:
        params: The free and the fixed parameters, on their natural scale.
        loglik: The log-likelihood there, without any penalty or prior. A particle filter's is the
            logarithm of the mean of several estimates.
        covariance: The inverse of the curvature, on the unconstrained scale, in the order of
            `jax.flatten_util.ravel_pytree(objective.start)`. It is NaN for a parameter that has
            run off to a bound, or of which the data say nothing. A panel's is of its shared
            parameters and then its pooled ones' means, in the order in which they were named.
        converged: Whether the search ended on an optimum that curves down. `fit` checks more.
        position: The optimum as a point `u`.
        smoothness: The weight of any spline's roughness penalty.
    """

    params: dict[str, Array]
    loglik: Scalar
    covariance: Matrix
    converged: Flag
    position: dict[str, Array]
    smoothness: Scalar


def maximise(objective: Objective | PanelObjective, start: Params | None = None) -> Maximum:
    """Find an objective's optimum, as `fit` does. It works under `jit`, `vmap` and `shard_map`.

    It tries several starts from the counts, optimises by damped Fisher scoring, and chooses the
    smoothness of any spline by marginal likelihood. A particle filter starts from the Gaussian
    filter's optimum, and goes on by iterated filtering and its own gradient. Under `vmap` the
    series queue for lanes, so that none waits for the slowest. It cannot be differentiated.

    Args:
        objective: From `jsir.objective`.
        start: A point `u`, from which alone to search.

    Returns:
        The parameters, log-likelihood and covariance, and whether the search converged.

    Examples:
        >>> import jsir
        >>> cases = [6, 21, 52, 160, 390, 1100, 2900, 6100, 11000, 13000, 9800, 5900]
        >>> known = {"gamma": 1.0, "population": 1e5}
        >>> series, method = jsir.Series(range(1, 13), cases), jsir.Trajectory()
        >>> best = jsir.maximise(jsir.objective(jsir.sir(), series, fixed=known, method=method))
        >>> bool(best.converged), round(float(best.params["beta"]), 1)
        (True, 2.0)
    """
    if isinstance(objective, PanelObjective):
        return _of_panel(objective, start)
    if not isinstance(objective, Objective):
        raise InputError("Give maximise an objective from jsir.objective.")
    point = None if start is None else objective.joined(start)
    if start is not None:
        objective = objective.starting(count=1, unimodal=False)
    if not objective.method.random:
        return _maximum(objective, find_optimum(objective, point), None)
    guide = guided(objective)
    search = find_optimum(guide, point, curvature=False)
    if objective.method.summarises:
        matched = run(matching.STAGES, objective, matching.begin(objective, search))
        return _maximum(objective, matched.search, None)
    state = particles.begin(objective, search, _is_sound(guide, search))
    state = run(particles.stages(objective), objective, state)
    return _maximum(objective, state.search, state.logliks)


def _of_panel(panel: PanelObjective, start: Params | None) -> Maximum:
    if start is not None:
        panel.constrain(start)  # which checks it
        parts = (part.starting(count=1, unimodal=False) for part in panel.parts)
        panel = updated(panel, parts=tuple(parts))
    guides = (
        updated(panel, parts=tuple(map(guided, panel.parts)))
        if panel.first.method.random
        else panel
    )
    found = agree(panel, guides, None if start is None else panel.joined(start).positions)
    u = panel.split(found.point)
    smoothness = jnp.exp(u[SMOOTHNESS]) if SMOOTHNESS in u else jnp.zeros(())
    return Maximum(
        panel.constrain(u), found.loglik, found.law.covariance, found.converged, u, smoothness
    )


def find_optimum(objective: Objective, u: Vector | None = None, curvature: bool = True) -> Search:
    return run(search_stages(objective, curvature), objective, begin(objective, u))


def guided(objective: Objective) -> Objective:
    """The same problem under the likelihood that guides its own, from half as many starts."""
    if (method := objective.method.guide) is None:
        raise InputError(f"The {objective.method.name} method is random, and so needs a guide.")
    count, unused = max(objective.options.count // 2, 1), objective.model.added()
    return updated(objective, method=method).starting(count=count, unused=unused)


@one_off
def _is_sound(guide: Objective, search: Search) -> Flag:
    return search.best.converged & ~diagnose(guide, search).unidentified


@one_off
def _maximum(objective: Objective, search: Search, logliks: Array | None) -> Maximum:
    best, held = search.best, diagnose(objective, search).held
    u, places = best.local.position, sorted(objective.space.slices.items())
    order = np.r_[*(place for _, place in places)]
    covariance, is_maximum = covariance_of(objective, search, held)
    covariance = jnp.where(held[:, None] | held, jnp.nan, covariance + search.noise)
    loglik = best.local.loglik - objective.log_priors(u).sum()
    if logliks is not None:
        loglik = logsumexp(logliks) - np.log(len(logliks))
    params = {name: jnp.asarray(x, float) for name, x in objective.params(u).items()}
    converged = best.converged & is_maximum & jnp.isfinite(loglik)
    covariance = covariance[np.ix_(order, order)]
    return Maximum(params, loglik, covariance, converged, objective.split(u), best.smoothness)
