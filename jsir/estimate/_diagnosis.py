"""Whether an optimum deserves trust: bounds, flat directions and rivals, as codes."""

from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._types import Array, Bool, Count, Flag, Float, Int, Matrix, Scalar, Vector
from ..data import IMPORTED, MAIN, every_stream
from ..models import ESSENTIAL, INITIAL_COUNTS, ByGroup, Constant, Role, is_constant, with_role
from ..numerics import Z, invert, whiten
from ._objective import Local, Objective, Targets

if TYPE_CHECKING:
    from ._search import Search

FLAT = 1e-4  # information about one coordinate, with all the others known
VAGUE = 1.0  # standard error of a logarithm: an interval that spans a factor of 50
DOUBTFUL = 0.25  # the same, from which a Wald interval is checked by profile
_UNSEEN = 0.01  # a reporting rate so low that it needs a word

# These can vanish without harm to β or R0, and with the rest can be vague.
VANISHING = Role.DISPERSION, Role.NOISE, Role.IMPORTS, Role.EXPOSED, Role.DRIFT, Role.SHARE_DRIFT
HARMLESS = *VANISHING, Role.INFECTIOUS, Role.PHASE, Role.AMPLITUDE


class Diagnosis(NamedTuple):
    held: Bool[Array, " free"]  # there is no curvature to invert
    side: Int[Array, " free"]  # -1 or 1 if it has run off to a bound, or else 0
    spreads: Float[Array, " target"]  # standard errors of the essential targets' logarithms
    weak: Bool[Array, " free"]  # the data say almost nothing of it, and it is not `vague`
    unidentified: Flag
    rival: Count  # the place of an optimum elsewhere that the data cannot reject, or else 0
    unseen: Scalar  # a reporting rate that only a vast outbreak would explain, or else NaN

    @property
    def vague(self) -> Bool[Array, " target"]:
        return self.spreads > VAGUE


def targets_having(objective: Objective, *roles: Role, derived: bool = True) -> np.ndarray:
    return np.append(objective.space.having(*roles), [derived] * len(objective.model.derived)) > 0


def incidental(objective: Objective) -> tuple[Role, ...]:
    """The initial counts that may be anything, as the infection also arrives from elsewhere."""
    space, series = objective.space, objective.series
    roles = {name: x.role for name, x in objective.model.parameters(series).items()}
    given = (x for name, x in objective.known.items() if roles.get(name) is Role.IMPORTS)
    visited = space.having(Role.IMPORTS).any() or any(not is_constant(x, 0) for x in given)
    if visited and objective.options.recurrent:  # births soon replace the first susceptibles
        return INITIAL_COUNTS
    return (Role.INFECTIOUS,) * bool(visited or IMPORTED in series.columns or series.groups)


def _to_log(objective: Objective, u: Vector) -> Targets:
    """What turns each target's standard error into that of a logarithm."""
    space, bounded = objective.space, np.zeros(len(u), bool)
    for name, place in space.slices.items():
        bounded[place] = all(limit is not None for limit in space.bounds(name))
    factors = jnp.where(bounded, jax.nn.sigmoid(-u), 1.0)
    return jnp.append(factors, np.ones(len(objective.model.derived)))


def standard_errors(local: Local, covariance: Matrix) -> Targets:
    slopes = local.target_slopes
    return jnp.sqrt(jnp.abs(jnp.sum(slopes @ covariance * slopes, axis=1)))


def _unseen(objective: Objective, u: Vector) -> Scalar:
    """With a constant β only immunity ends an outbreak, so a small one is taken to be vast."""
    space, share = objective.space, with_role(objective.space.domains, Role.REPORTING)
    closed = not space.having(Role.SUSCEPTIBLE).any() and "births" not in objective.series.columns
    if not (closed and share and isinstance(objective.model.shape, Constant)):
        return jnp.array(jnp.nan)
    rho = jnp.max(space.constrain(u)[share[0]])
    return jnp.where(rho < _UNSEEN, rho, jnp.nan)


def _unobserved(objective: Objective) -> Array:
    """Which coordinates are the share of a group in which no case was reported."""
    space, mask = objective.space, jnp.zeros(objective.space.size, bool)
    if not objective.series.groups:
        return mask
    shares = {MAIN: next(iter(with_role(space.domains, Role.REPORTING)), None)}
    shares |= {name: stream.share for name, stream in objective.model.streams.items()}
    for stream, series in every_stream(objective.series).items():
        if isinstance(space.domains.get(name := shares[stream] or ""), ByGroup):
            mask = mask.at[space.slices[name]].set(~(series.rough > 0).any(axis=0))
    return mask


def is_plain(objective: Objective, local: Local) -> Flag:
    """Whether nothing would be said of this optimum, nor any profile traced."""
    u, information = local.position, local.information
    firm = whiten(information - FLAT * np.eye(len(u)))[1]
    errors = standard_errors(local, invert(information, jnp.ones(len(u), bool)))
    essential = jnp.where(targets_having(objective, *ESSENTIAL), errors * _to_log(objective, u), 0)
    precise = jnp.all(errors <= 3 * VAGUE) & jnp.all(essential <= DOUBTFUL)
    # Much scatter, or few cases, could hide a wrong optimum.
    clear = jnp.all(u[objective.space.having(Role.DISPERSION)] > 0)
    clear &= jnp.sum(objective.series.cases > 0) > 5
    return firm & precise & clear & ~local.correlation.any() & jnp.isnan(_unseen(objective, u))


def diagnose(objective: Objective, search: "Search") -> Diagnosis:
    space, local, rivals = objective.space, search.best.local, search.rivals
    u = local.position
    information = local.information + objective.penalty_curvature(search.best.smoothness)
    unused, unbounded = np.zeros((2, len(u)), bool)
    for name, place in space.slices.items():
        unused[place] = name in objective.options.unused
        unbounded[place] = all(limit is None for limit in space.bounds(name))
    idle = _unobserved(objective)
    held, away = (jnp.diag(information) < FLAT) | idle, u - search.typical
    side = jnp.where(held & (jnp.abs(away) > 3) & ~unbounded & ~idle, jnp.sign(away), 0).astype(int)

    # A ridge may end on a bound, where it would look like an optimum: so bounds are released here.
    spared, scale = incidental(objective), _to_log(objective, u)
    essential = targets_having(objective, *ESSENTIAL.difference(spared))
    essential = essential & ~jnp.pad(idle, (0, len(essential) - len(u)))
    errors = standard_errors(local, invert(information, ~held | essential[: len(u)]))
    if objective.method.random:  # no profile checks its intervals, so their lower ends must count
        lower = _to_log(objective, u - Z / 2 * errors[: len(u)] * (essential[: len(u)] & ~held))
        errors *= jnp.maximum(scale, lower)
    else:
        errors *= scale
    spreads = jnp.where(essential & jnp.isfinite(errors), errors, jnp.nan)
    weak = (held & (side == 0)) | ((errors[: len(u)] > 3 * VAGUE) & ~space.having(Role.WEIGHTS))
    weak &= ~(spreads[: len(u)] > VAGUE) & ~unused & ~idle
    unidentified = jnp.any(spreads > VAGUE) | jnp.any(weak & ~space.having(*HARMLESS, *spared))

    # Near a bound, a great distance on the unconstrained scale is none on the natural one.
    scales = jax.vmap(lambda u: _to_log(objective, u))(rivals.position)
    apart = jnp.abs(rivals.targets - local.targets) * jnp.maximum(scales, scale)
    watched = essential & targets_having(objective, Role.TRANSMISSION, Role.REMOVAL, Role.REPORTING)
    near = rivals.converged & (rivals.gap < Z**2 / 2) & jnp.any((apart > 0.2) & watched, axis=1)
    rival = jnp.argmax(near.at[0].set(False))
    return Diagnosis(held, side, spreads, weak, unidentified, rival, _unseen(objective, u))
