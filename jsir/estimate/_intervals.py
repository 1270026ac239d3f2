"""The one place where an optimum becomes estimates, intervals and bands."""

from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import stdtrit

from .._types import Array, Bool, Flag, Float, Matrix, Params, Rows, Scalar
from ..data import Series, count_of_reports
from ..likelihoods import Likelihood
from ..models import LEVEL, SCATTER, Model, Position, Role, with_role
from ..numerics import Z, invert, one_off, restricted, whiten
from ..statespace import Dynamics, People
from ._diagnosis import DOUBTFUL, Diagnosis, diagnose, standard_errors, targets_having
from ._objective import Objective, Tables
from ._search import Search

TargetEnds = Float[Array, "2 target"]  # the lower ends, and the upper
Marks = Bool[Array, " target"]


class Assessment(NamedTuple):
    """All that a fit says of one series, in numbers."""

    diagnosis: Diagnosis
    params: dict[str, Array]  # the free ones
    values: dict[str, Array]  # by estimate, lower and upper end, with NaN for no end
    moving: Marks  # whether the free parameters change it
    transmission: dict[str, Rows]
    statistical: Matrix  # the covariance of the position, from the curvature alone
    covariance: Matrix  # with the allowances for scatter and noise
    has_covariance: Flag
    is_maximum: Flag
    freedom: Scalar  # the effective number of weights
    profiled: Marks  # whether it needs a profile
    broken: Marks  # its profile could not be followed
    unbounded: Marks  # or never fell
    skewed: Marks  # or is far from the Wald interval


@one_off
def implied(
    model: Model, params: Params, series: Series, people: People, method: Likelihood | None = None
) -> tuple[dict, dict]:
    """β and any reproduction number at each row, and the values that follow, such as R0.

    With the `method` that gave these states, the rate of growth is among the first.
    """
    dynamics = Dynamics(model, params, series)
    balancing = with_role(dynamics.domains, Role.DEATH) if "births" in series.columns else []
    p = dynamics.at(dynamics.first.start, dynamics.first)
    values = {name: jnp.asarray(p[name], float) for name in balancing if not jnp.ndim(p[name])}
    values |= dynamics.derived()
    return dynamics.transmission(people, method.growth if method else None), values


def covariance_of(objective: Objective, search: Search, held: Array) -> tuple[Matrix, Flag]:
    """From the observed information, or the expected if that is no maximum's; and which it is."""
    expected = search.best.local.information + objective.penalty_curvature(search.best.smoothness)
    is_maximum = whiten(restricted(search.curvature, ~held))[1]
    return invert(jnp.where(is_maximum, search.curvature, expected), ~held), is_maximum


@cache
def _student() -> tuple[np.ndarray, np.ndarray]:
    """The 97.5% quantile of Student's t, by the reciprocal of its degrees of freedom."""
    reciprocals = np.linspace(1e-12, 1 / 3, 1000)
    return reciprocals, stdtrit(1 / reciprocals, 0.975)


def _widening(objective: Objective, information: Matrix, covariance: Matrix) -> Scalar | float:
    """The factor on a filter's standard errors for a scatter that few reports estimate.

    As in a regression, the variance is divided by n - p and not n, and Student's t replaces the
    normal. A trajectory's intervals stay those that other software gives.
    """
    if objective.method.deterministic or not objective.space.having(*SCATTER).any():
        return 1.0
    reports = count_of_reports(objective.series)
    fitted = jnp.clip(jnp.sum(covariance * information) - 1, 0, len(covariance) - 1)
    freedom = jnp.maximum(reports - fitted, 3.0)
    return jnp.interp(1 / freedom, *_student()) / Z * jnp.sqrt(jnp.maximum(reports / freedom, 1.0))


def _sandwich(objective: Objective, search: Search, scatter: Matrix, covariance: Matrix) -> Matrix:
    """The factors that raise each standard error to the sandwich estimate, where that is larger."""
    middle = scatter + objective.penalty_curvature(search.best.smoothness)
    ratios = jnp.diag(covariance @ middle @ covariance) / (jnp.diag(covariance) + 1e-300)
    factors = jnp.sqrt(jnp.maximum(ratios, 1.0))
    return factors[:, None] * factors


def natural(objective: Objective, targets: Position) -> Position:
    """Targets, along the last axis, on their natural scale. Weights keep their own."""
    space, xp = objective.space, jnp if isinstance(targets, Array) else np
    values = space.constrain(targets[..., : space.size])
    parts: list = []
    for name, place in space.slices.items():
        kept, own = space.domains[name].role is Role.WEIGHTS, targets[..., place]
        parts.append(own if kept else values[name].reshape(own.shape))
    return xp.concatenate([*parts, xp.exp(targets[..., space.size :])], axis=-1)


def by_name(objective: Objective, table: Float[Array, "3 target"]) -> dict[str, Array]:
    """Estimates with their ends, for all but the weights."""
    space = objective.space
    values = {name: table[:, space.size + k] for k, (name, _) in enumerate(objective.model.derived)}
    for name, place in space.slices.items():
        if (domain := space.domains[name]).role is not Role.WEIGHTS:
            values[name] = table[:, place].reshape(3, *domain.shape)
    return values


def _bands(objective: Objective, search: Search, tables: Tables, covariance: Matrix) -> tuple:
    """The columns of `transmission` by the delta method, and the values that follow."""

    states, size = tables.evaluation.states, objective.space.size

    def at(x: Array) -> tuple[dict, tuple]:
        """The position, and then the logarithm of a factor on β."""
        people = states | {
            LEVEL: states.get(LEVEL, 0.0) + x[-1] * jnp.ones_like(tables.evaluation.counts)
        }
        people = states if LEVEL in objective.model.compartments else people
        given = objective.model, objective.params(x[:-1]), objective.series
        return (found := implied(*given, people, objective.method))[0], found

    by, (rates, values) = jax.jacfwd(at, has_aux=True)(jnp.append(search.best.local.position, 0.0))
    slopes = {name: x[:, :size] for name, x in by.items()}
    if "effective" in rates:
        # The states act on growth as they do on the reproduction number, that is, like β.
        through = (tables.effective_slopes - slopes["effective"]) / rates["effective"][:, None]
        slopes["effective"] = tables.effective_slopes
        if "growth" in rates:
            slopes["growth"] += by["growth"][:, -1:] * through
    elif "growth" in rates:
        slopes["growth"] += jnp.nan  # the states' part is not known
    for name, x in slopes.items():
        sd, label = (
            jnp.sqrt(jnp.abs(jnp.sum(x @ covariance * x, axis=1))),
            "" if name == "beta" else f"{name}_",
        )
        reach = Z * sd * np.array([[-1], [1]])
        ends = (
            rates[name] + reach if name == "growth" else rates[name] * jnp.exp(reach / rates[name])
        )
        rates |= {f"{label}lower": ends[0], f"{label}upper": ends[1]}
        if name == "effective":
            rates["above_one"] = jax.scipy.special.ndtr(
                rates[name] * jnp.log(rates[name]) / (sd + 1e-300)
            )
    return rates, values


@one_off
def assess(
    objective: Objective, search: Search, tables: Tables, traced: TargetEnds, kind: str
) -> Assessment:
    """Wald intervals, except where a profile is asked for or a parameter is on a bound.

    `traced` has the ends of the profiles, or NaN. A first call with none says which are needed.
    """
    space, local, noisy = objective.space, search.best.local, objective.method.random
    diagnosis, extra = diagnose(objective, search), (0, len(objective.model.derived))
    flat, side = jnp.pad(diagnosis.held, extra), jnp.pad(diagnosis.side, extra)
    measured = (kind != "none") & ~(diagnosis.unidentified & (kind == "wald"))
    statistical, is_maximum = covariance_of(objective, search, diagnosis.held)
    covariance = statistical * _widening(objective, local.information, statistical) ** 2
    if tables.scatter is not None:
        covariance *= _sandwich(objective, search, tables.scatter, statistical)
    covariance += search.noise * ~(diagnosis.held[:, None] | diagnosis.held)

    signs = np.array([[-1], [1]])
    ends = local.targets + signs * Z * standard_errors(local, covariance)
    weights = targets_having(objective, Role.WEIGHTS, derived=False)
    moving = jnp.abs(local.target_slopes).sum(axis=1) > 0
    essential, profiled = ~jnp.isnan(diagnosis.spreads), measured & moving & ~weights
    if noisy:  # profiles are costly, and one that does not fall is no proof that it never will
        pinned = standard_errors(local, statistical) == 0
        ends = jnp.where(pinned, jnp.where(side == signs, signs * jnp.inf, jnp.nan), ends)
        profiled &= (kind == "profile") & ~pinned
    else:
        profiled &= (kind == "profile") | flat | (diagnosis.spreads > DOUBTFUL)
    broken = profiled & jnp.isnan(traced).any(axis=0)
    limits = natural(objective, traced)
    endless = broken if noisy else ~broken & ((limits[0] == 0) | jnp.isinf(limits[1]))
    unbounded = profiled & essential & endless
    exact = profiled & ((kind == "profile") | flat | unbounded)
    plain = local.targets + signs * Z * standard_errors(local, statistical)
    skewed = profiled & ~(exact | broken) & jnp.any(jnp.abs(traced - plain) > 0.5, axis=0)
    ends = jnp.where(measured, jnp.where(exact, traced, ends), jnp.nan)

    has_covariance = measured & ~diagnosis.unidentified & ~unbounded.any()
    banded = jnp.where(has_covariance, covariance, jnp.nan)
    transmission, following = _bands(objective, search, tables, banded)
    params = space.constrain(local.position)
    values = by_name(objective, natural(objective, jnp.vstack([local.targets, ends])))
    period = objective.model.shape.cycle() or 0.0
    for name in with_role(space.domains, Role.PHASE) if period else ():
        turns = period * jnp.round(params[name] / period)
        params[name], values[name] = params[name] - turns, values[name] - turns
    for name, value in following.items():
        values[name] = values.get(name, jnp.full(3, jnp.nan)).at[0].set(value)
    penalty = objective.penalty_curvature(search.best.smoothness)
    rough = search.best.smoothness * objective.roughness
    shares = jnp.sum(invert(local.information + penalty, ~diagnosis.held) * rough)
    estimates, freedom = (params, values, moving, transmission), weights.sum() - shares
    curvature = statistical, covariance, has_covariance, is_maximum | ~measured, freedom
    return Assessment(diagnosis, *estimates, *curvature, profiled, broken, unbounded, skewed)
