"""Starting points for a search, from the data."""

from typing import TYPE_CHECKING

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .._copies import updated
from .._errors import InputError
from .._types import Array, Float, Params, PyTree, Vector
from ..data import WINDOW, Series, total
from ..models import INITIAL_COUNTS, STANDARD, ByGroup, Parameter, Role, guesses, with_role
from ..numerics import as_key, dominant_eigenvalue, take
from ..reconstruction import SI, reconstruct

if TYPE_CHECKING:
    from ._objective import Objective

Guess = guesses.Guess
Points = Float[Array, "start free"]

FIRST_SMOOTHNESS = 30.0  # second differences of about 0.2 in log β
_SCATTER = 24  # random points, for the parameters of which the data say nothing direct
_VAGUE = Role.OTHER, Role.DEATH, Role.WANING, Role.IMPORTS, Role.BIRTHS
_OF_SHAPE = Role.AMPLITUDE, Role.PHASE, Role.WEIGHTS  # here a guess is better than a typical value
_RATES = Role.REMOVAL, Role.LATENCY, Role.DEATH, Role.WANING
_RAW = SI(smooth=0, replicates=0, varying_rho=False)


class Starts(eqx.Module):
    """How a search begins.

    Attributes:
        given: The user's own starting values.
        guides: Further points to try, such as a smoother likelihood's optimum.
        key: A random key's words.
        smoothness: The weight of any roughness penalty.
        smooths: Whether the search is to choose that weight.
        count: From how many of the best points to optimise.
        recurrent: Whether the epidemics recur.
        unimodal: Whether one start will do, if its optimum shows no doubt.
        unused: Parameters that belong to another likelihood, and that this one cannot inform.
    """

    given: Params
    guides: PyTree  # `Points`
    key: PyTree
    smoothness: PyTree
    smooths: bool = eqx.field(static=True)
    count: int = eqx.field(static=True)
    recurrent: bool = eqx.field(static=True)
    unimodal: bool = eqx.field(static=True)
    unused: frozenset[str] = eqx.field(static=True, default=frozenset())


def candidates(objective: "Objective") -> tuple[Vector, Points]:
    """A typical point, and those to try, of which the first is from any values of the user's."""
    options, space = objective.options, objective.space
    points = _reasoned(objective, {})
    typical = points[0]
    if options.given:
        points = jnp.concatenate([_reasoned(objective, options.given), points])
    if (vague := space.having(*_VAGUE)).any():
        offsets = 1.5 * vague * jax.random.normal(as_key(options.key), (_SCATTER, space.size))
        points = jnp.concatenate([points, points[np.arange(_SCATTER) % len(points)] + offsets])
    return typical, jnp.concatenate([points, options.guides])


def typical_point(objective: "Objective", given: Params) -> Vector:
    return _reasoned(objective, given, warm=False)[0]


def _reasoned(objective: "Objective", given: Params, warm: bool = True) -> Points:
    model, space, recurrent = objective.model, objective.space, objective.options.recurrent
    domains, values = model.parameters(objective.series), objective.known | dict(given)
    theirs = {name for stream in model.streams.values() for name in stream.parameters()}
    whole = {n: _of_all(objective, domains[n], x) for n, x in values.items() if n not in theirs}
    known = {domains[name].role: x for name, x in whole.items() if jnp.ndim(x) == 0}
    known |= {} if space.population is None else {Role.POPULATION: space.population.sum()}
    evidence = guesses.Evidence(model, objective.series, known)
    each = guesses.for_recurrence(evidence) if recurrent else guesses.for_outbreak(evidence)
    turns: list[Guess] = [{}]
    if space.having(Role.PHASE).any() and (cycle := model.shape.cycle()):
        turns = [{Role.PHASE: jnp.asarray(cycle * k / 4)} for k in (0, 1, 2, -1)]
    points = [jax.vmap(lambda x, t=turn: _place(objective, x | t, given))(each) for turn in turns]
    points = [jnp.stack(points, axis=1).reshape(-1, space.size)]
    if warm and not given and (found := reconstructed(objective, first := take(each, 0))):
        point = _place(objective, first | found, given)
        points.append(jnp.where(jnp.isfinite(point).all(), point, points[0][:1]))
    return jnp.concatenate(points)


def _of_all(objective: "Objective", domain: Parameter, value: Array) -> Array:
    """What a value comes to, if all the groups are taken as one."""
    if not (groups := objective.series.groups):
        return value
    if domain.role in INITIAL_COUNTS:
        return jnp.broadcast_to(value, len(groups)).sum()
    value = jnp.mean(value) if isinstance(domain, ByGroup) else value
    return value * _contacts(objective) if domain.role is Role.TRANSMISSION else value


def _contacts(objective: "Objective") -> Array:
    return dominant_eigenvalue(objective.series.contacts)


def _in_groups(objective: "Objective", role: Role, value: Array | float) -> Array | float:
    """The inverse of `_of_all`. The infected are where the first tenth of the cases are."""
    if not (series := objective.series).groups:
        return value
    if role not in INITIAL_COUNTS:
        return value / _contacts(objective) if role is Role.TRANSMISSION else value
    shares = series.columns["population"][0] / series.columns["population"][0].sum()
    if role is not Role.SUSCEPTIBLE:
        counts = jnp.nan_to_num(series.rough)
        before = jnp.cumsum(counts.sum(axis=1)) - counts.sum(axis=1)
        shares += (before <= jnp.minimum(0.1 * counts.sum(), 100.0 * len(shares))) @ counts
    return value * shares / shares.sum()


def reconstructed(objective: "Objective", guess: Guess) -> Guess:
    """What the SI method finds, with NaN if that fails, or nothing where it has nothing to add."""
    shape, recurrent = objective.model.shape, objective.options.recurrent
    if not (recurrent or (objective.roughness.any() and shape.cycle() is None)):
        return {}
    domains, series = objective.space.domains, total(objective.series)
    guessed = with_role(domains, *_RATES, *[Role.REPORTING] * (not recurrent))
    known = {name: guess[domains[name].role] for name in guessed if domains[name].role in guess}
    unread = {*with_role(STANDARD, Role.INFECTIOUS, Role.EXPOSED), "delay"}
    every, taken = objective.model.parameters(objective.series), {*_RAW.takes} - unread
    known |= {n: _of_all(objective, every[n], x) for n, x in objective.known.items() if n in taken}
    try:
        alone = (
            updated(objective.model, streams={}, by_group=(), common=()),
            known,
            updated(series, streams={}),
        )
        found = reconstruct(*alone, method=_RAW)
    except InputError:  # a user's own model, prevalence, or too little known
        return {}
    start = {STANDARD[n].role: found.parameters[n][0] for n in ("beta", "rho", "s0", "i0")}
    used = (found.beta > 0) & jnp.isfinite(found.beta) & series.unpadded
    relative = jnp.where(used, found.beta / start[Role.TRANSMISSION], 1.0)
    weights = used * (jnp.minimum(jnp.nan_to_num(series.cases) / 50, 1.0) + 1e-9)
    usable = (used.sum() >= 5) & jnp.all(jnp.array(list(start.values())) > 0)
    start |= shape.match(series.times, relative, weights)
    return {role: jnp.where(usable, x, jnp.nan) for role, x in start.items()}


def _typical(domain: Parameter, guess: Guess, interval: float) -> Array | float:
    if domain.start is not None:
        return domain.start
    if domain.role in (scaled := guesses.in_proportion(guess)):
        return scaled[domain.role]
    if isinstance(domain.default, int | float) and domain.lower < domain.default < domain.upper:
        return domain.default
    if np.isfinite(domain.lower) and np.isfinite(domain.upper):
        return (domain.lower + domain.upper) / 2
    return domain.lower + 1 / interval if np.isfinite(domain.lower) else min(0.0, domain.upper - 1)


def _share(objective: "Objective", name: str, values: Params) -> Array:
    """A further stream's, at which it is to the main one as their mean counts in a row are."""

    def level(stream: Series) -> Array:
        seen = ~jnp.isnan(stream.rough)
        rows = jnp.sum(seen * stream.columns.get(WINDOW, 1.0))
        return (jnp.nansum(stream.rough) + 0.5) / jnp.maximum(rows, 1.0)

    series = objective.series
    own = next(series.streams[k] for k, x in objective.model.streams.items() if x.share == name)
    main = jnp.mean({"rho": 1.0, **values, **series.columns}["rho"])
    return main * level(own) / level(series)


def _place(objective: "Objective", guess: Guess, given: Params) -> Vector:
    """The guess as an unconstrained point, with values on or beyond a bound drawn inside."""
    values: dict[str, Array] = {}
    for name, domain in objective.space.domains.items():
        typical = _typical(domain, guess, objective.series.interval)
        if domain.role is Role.SHARE and domain.start is None:
            typical = _share(objective, name, objective.known | values)
        guessed = domain.start is None or domain.role in _OF_SHAPE
        value = guess.get(domain.role, typical) if guessed else typical
        value = given.get(name, _in_groups(objective, domain.role, value) if guessed else value)
        value, (lower, upper) = jnp.broadcast_to(value, domain.shape), objective.space.bounds(name)
        margin = 1e-3 * (jnp.abs(typical) if lower is None or upper is None else upper - lower)
        if lower is not None:
            value = jnp.where(value <= lower, lower + margin, value)
        if upper is not None:
            value = jnp.where(value >= upper, upper - margin, value)
        values[name] = value
    return objective.space.unconstrain(values)
