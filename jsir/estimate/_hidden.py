"""The evidence for one variant of a model with a hidden path, and the path given the reports.

The parameters that move the path's mean are regression coefficients of the linearised model, and
are integrated out with it. Those that scale a noise are found by average-information REML
(Gilmour, Thompson and Cullis 1995). One pass of the smoother serves a step in all of them.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .._types import Array, Bool, Count, Flag, Float, Matrix, Number, Rows, Scalar, Vector
from ..likelihoods import (
    LONGEST_STEP,
    Curves,
    Evaluation,
    Linearised,
    Pace,
    Path,
    Reports,
    conditional,
    evaluation,
    linearise,
    measured,
    signals,
    whole_states,
)
from ..models import Role, with_role
from ..numerics import (
    Columns,
    Filtered,
    Loop,
    Smoothed,
    brief,
    innovations_of,
    invert,
    kalman_filter,
    kalman_smoother,
    restricted,
    where,
    whiten,
)
from ..statespace import Chain, Dynamics, Observation
from ._objective import SHARE_SD, WEIGHTS_SD, Objective
from ._steps import SIZE, Steps, improved

# Each goes as this power of a variance.
SCALES = {Role.DISPERSION: -1.0, Role.NOISE: 0.5, Role.DRIFT: 0.5, Role.SERIAL: 0.5}
SCALES |= {Role.SHARE_DRIFT: 0.5}
# The priors are normal on the unconstrained scale, with these standard deviations.
_PRIOR_SDS = {Role.DRIFT: 1.2, Role.DISPERSION: 2.5, Role.INFECTIOUS: 3.0}
_PRIOR_SDS |= {Role.EXPONENT: 0.2, Role.SERIAL: 1.0, Role.WEIGHTS: WEIGHTS_SD}
_PRIOR_SDS |= {Role.SHARE_DRIFT: 1.2, Role.SHARE: SHARE_SD}
_USUAL_SD = 2.0
_MOST_ITERATIONS = 80
_SETTLED = 0.02, 0.1  # the longest step in the path, and in standard errors of a scale
_SMOOTHNESS = 1e-2, 1e7


class Variant(NamedTuple):
    """A model to weigh, with where to begin."""

    position: Vector
    path: Path
    centre: Vector  # of the priors
    pinned: Bool[Array, " free"]  # these keep their values, and their priors are left out
    order: Number
    timescale: Number
    smoothness: Number
    rough: Number  # whether the weights of a shape are independent, and not smooth
    steps: Steps
    moves: Number = 1.0  # 0 to find only the path, with the doubt about the parameters


class Weighed(NamedTuple):
    variant: Variant  # at its mode
    evidence: Scalar  # the log marginal likelihood; -inf if it was never finite
    converged: Flag
    iterations: Count
    covariance: Matrix
    targets: Float[Array, "2 target"]  # the means, and the standard deviations
    curves: Curves  # the same, by row
    evaluation: Evaluation


class _Pass(NamedTuple):
    """What one pass finds at a variant."""

    evidence: Scalar
    covariance: Matrix
    change: Vector
    departure: Path
    by_position: Float[Array, "row live free"]
    spreads: Float[Array, "row live live"]
    reports: Reports
    filtered: Filtered
    steps: Steps
    smoothness: Scalar


class _State(NamedTuple):
    iterations: Count
    next: Variant
    last: Variant
    found: _Pass
    paces: tuple[Pace, Pace]  # of the path, and of the scales
    distance: Scalar  # from the mode, as a share of what will do


def prior_sds(objective: Objective) -> np.ndarray:
    space, sds = objective.space, np.zeros(objective.space.size)
    for name, place in space.slices.items():
        sds[place] = _PRIOR_SDS.get(space.domains[name].role, _USUAL_SD)
    return sds


def with_family(objective: Objective, order: Number, timescale: Number) -> dict[str, Number]:
    """The drift's order and timescale by name, unless the user has set them."""
    domains = objective.model.parameters(objective.series)
    values = {Role.DRIFT_ORDER: order, Role.DRIFT_TIME: timescale}
    named = {name: values[domains[name].role] for name in with_role(domains, *values)}
    return {name: x for name, x in named.items() if name not in objective.known}


def _chain(objective: Objective, variant: Variant, position: Vector) -> Chain:
    params = objective.params(position) | with_family(objective, variant.order, variant.timescale)
    return objective.laplace.chain(Dynamics(objective.model, params, objective.series))


def _columns(objective: Objective, variant: Variant, chain: Chain, model: Linearised) -> Columns:
    """The data's, and then one for each parameter."""
    states, located = (
        whole_states(chain, variant.path),
        np.flatnonzero(~objective.space.having(*SCALES)),
    )

    def means(some: Array) -> tuple[Array, Array, Array]:
        chain = _chain(objective, variant, variant.position.at[located].set(some))
        dynamics, z = chain.dynamics, jnp.zeros(len(chain.roles))
        moved = jax.vmap(lambda x, row: chain.move(x, z, row))(states[:-1], chain.rows)
        due = jnp.exp(signals(chain, states[1:]))
        reported = dynamics.for_each_report(Observation.moments, due)[0]
        return (
            chain.first(jnp.zeros(len(chain.first_roles))),
            moved,
            -reported / model.reports.slope,
        )

    slopes = jax.jacfwd(means)(variant.position[located])
    return Columns(
        *(jnp.concatenate(pair, axis=-1) for pair in zip(model.columns, slopes, strict=True))
    )


def _scale_steps(
    objective: Objective,
    variant: Variant,
    chain: Chain,
    model: Linearised,
    passes: tuple[Filtered, Smoothed],
    fitted: Array,
    root: Array,
) -> tuple[Array, Array]:
    """The score and the average information of the scales, with the coefficients integrated out.

    `fitted` combines the columns into the residuals, and `root` into independent errors of those.
    """
    (filtered, smoothed), space, reports = passes, objective.space, model.reports
    places, u = np.flatnonzero(space.having(*SCALES)), variant.position

    def quadratic(draws: Array, scores: Array, information: Array) -> tuple[Array, Array]:
        """The score of the log of these draws' scale, and the shift that it implies."""
        along = jnp.einsum("...ld,...lc->...dc", draws, scores)
        expected = jnp.einsum("...ld,...lm,...md->", draws, information, draws)
        score = jnp.sum((along @ fitted) ** 2) + jnp.sum((along @ root) ** 2) - expected
        return score, 2 * jnp.einsum("...ld,...d->...l", draws, along @ fitted)

    def measure(u: Vector) -> tuple[Rows, Rows]:
        found = measured(_chain(objective, variant, u), signal)
        return found.log_prob, jnp.log(jnp.where(found.precision > 0, found.precision, 1.0))

    errors = jnp.where(reports.precision > 0, 1 / reports.precision, 0.0)
    change = reports.residual - errors * (smoothed.signal_scores @ fitted)
    signal = reports.signal + jnp.clip(change, -LONGEST_STEP, LONGEST_STEP)  # at the new mode
    unexplained = smoothed.signal_information - jnp.sum(
        (smoothed.signal_scores @ root) ** 2, axis=1
    )
    leverage, scores, columns = (errors > 0) - errors * unexplained, [], []
    for name in with_role(space.domains, *SCALES):
        for k in range(space.slices[name].start, space.slices[name].stop):
            role, unit = space.domains[name].role, np.eye(len(u))[k]
            if role is Role.DISPERSION:
                height, sharpening = jax.jvp(measure, (u,), (unit,))[1]
                scores.append(jnp.sum(height - leverage * sharpening / 2))
                data = errors * sharpening * (smoothed.signal_scores @ fitted)
                columns.append((jnp.zeros(len(model.first_root)), 0 * model.gaps, data))
                continue
            rate = jax.jvp(lambda u, n=name: jnp.log(space.constrain(u)[n]).sum(), (u,), (unit,))[1]
            draws = (
                model.first_root[:, chain.first_roles == role],
                model.roots[..., chain.roles == role],
            )
            first = quadratic(draws[0], smoothed.first_scores, smoothed.first_information)
            later = quadratic(draws[1], smoothed.shift_scores, smoothed.shift_information)
            scores.append(rate * (first[0] + later[0]))
            columns.append((rate * first[1], rate * later[1], 0 * errors))
    if not len(places):
        return jnp.zeros(0), jnp.zeros((0, 0))
    working = Columns(*(jnp.stack(parts, axis=-1) for parts in zip(*columns, strict=True)))
    variates = innovations_of(model.system, filtered, working, chain.core)
    weighted = variates.T * filtered.weights
    explained = weighted @ filtered.innovations @ root
    score = jnp.stack(scores)
    powers = np.array(
        [
            SCALES[d.role]
            for n, d in space.domains.items()
            if d.role in SCALES
            for _ in range(d.size or 1)
        ]
    )
    # The curvature that comes of taking logarithms, which is all there is as a variance vanishes.
    bend = jnp.maximum(-score / powers, 0.0)
    return score, (weighted @ variates - explained @ explained.T) / 2 + jnp.diag(bend)


def _log_determinant(matrix: Matrix, kept: Array) -> Scalar:
    return -2 * jnp.sum(jnp.log(jnp.diag(whiten(restricted(matrix, kept))[0])))


def _prior(objective: Objective, variant: Variant, penalty: Matrix) -> tuple[Matrix, Vector]:
    """The precision of the normal prior, and how far the position is from its centre."""
    free, space, precisions = ~variant.pinned, objective.space, prior_sds(objective) ** -2
    away = jnp.where(free, variant.position - variant.centre, 0.0)
    if (panel := objective.panel) is None:
        return np.diag(precisions) + penalty, away
    own = jnp.diag(precisions * panel.portions(space)) + penalty
    centre = jnp.zeros(space.size).at[panel.ties.places(space)].set(panel.centre)
    score = panel.score(space, jnp.where(free, variant.position, centre)) - own @ away
    prior = own + panel.curvature(space)
    return prior, -invert(prior, free) @ score


@eqx.filter_jit
def _pass(objective: Objective, variant: Variant, done: Count) -> _Pass:
    u, space, free = variant.position, objective.space, ~variant.pinned
    chain, scales = _chain(objective, variant, u), space.having(*SCALES)
    model = linearise(chain, variant.path, variant.steps.shares * SIZE**2)
    filtered = kalman_filter(model.system, _columns(objective, variant, chain, model), chain.core)[
        1
    ]
    smoothed = kalman_smoother(model.system, filtered, chain.core)

    weights = space.having(Role.WEIGHTS)
    roughness = jnp.where(variant.rough, np.diag(weights * 1.0), objective.roughness)
    prior, away = _prior(objective, variant, variant.smoothness * roughness)
    located, others = np.eye(len(u))[~scales], np.eye(len(u))[scales]
    gram = (filtered.innovations.T * filtered.weights) @ filtered.innovations
    information = prior + located.T @ gram[1:, 1:] @ located
    score = -prior @ away - gram[0, 1:] @ located
    root = whiten(restricted(information, free & ~scales))[0].T * (free & ~scales)
    change = variant.moves * root @ (root.T @ score)
    share = 1 / jnp.maximum(jnp.abs(change).max() / LONGEST_STEP, 1.0)
    fitted, errors = jnp.append(1.0, located @ change), jnp.pad(located @ root, ((1, 0), (0, 0)))
    more = _scale_steps(objective, variant, chain, model, (filtered, smoothed), fitted, errors)
    score, information = score + more[0] @ others, information + others.T @ more[1] @ others
    covariance = invert(information, free)
    rescaling = variant.moves * scales * (covariance @ score)
    rescaling /= jnp.maximum(jnp.abs(rescaling).max(), 1.0)
    gain = (change + rescaling) @ score / 2

    steps = improved(variant.steps, chain, smoothed, (fitted, errors), done)
    volume = _log_determinant(prior, free) - _log_determinant(information, free)
    evidence = (
        conditional(model.reports, filtered).sum()
        + gain
        - variant.steps.cost(objective.series.unpadded)
    )
    evidence += (volume - away @ prior @ away) / 2
    # Fellner and Schall's update, from the effective number of weights.
    effective = jnp.sum((invert(prior, free) - covariance) * roughness)
    away = jnp.where(free, u - variant.centre, 0.0) + change
    ratio = (effective + 1e-12) / (away @ roughness @ away + 1e-12)
    change = share * change + rescaling
    unused = jnp.zeros(0)  # they are large, and the loop would carry them
    return _Pass(
        evidence,
        covariance,
        change,
        smoothed.means @ jnp.append(1.0, located @ change),
        smoothed.means[..., 1:] @ located,
        smoothed.covariances,
        model.reports,
        filtered._replace(covariances=unused, means=unused, gains=unused),
        steps,
        jnp.clip(variant.smoothness * jnp.clip(ratio, 0.2, 5) ** variant.moves, *_SMOOTHNESS),
    )


def _start(objective: Objective, variant: Variant) -> _State:
    blank = jax.tree.map(
        jnp.zeros_like, eqx.filter_eval_shape(_pass, objective, variant, jnp.array(0))
    )
    blank = blank._replace(evidence=blank.evidence - jnp.inf)
    paces = Pace.first(variant.path), Pace.first(variant.position)
    return _State(jnp.array(0), variant, variant, blank, paces, jnp.array(jnp.inf, float))


def _step(state: _State, objective: Objective, _: Variant) -> _State:
    variant, own = state.next, objective.series.unpadded[:, None]
    found = _pass(objective, variant, state.iterations)
    departure = jnp.clip(found.departure, -LONGEST_STEP, LONGEST_STEP) * own
    scales = objective.space.having(*SCALES)
    pace, slower = paces = (
        state.paces[0].after(departure),
        state.paces[1].after(scales * found.change),
    )
    moved = variant._replace(
        position=variant.position + jnp.where(scales, slower.share, pace.share) * found.change,
        path=variant.path + pace.share * departure,
        smoothness=found.smoothness,
        steps=found.steps,
    )
    errors = jnp.sqrt(jnp.diag(found.covariance)) + 1e-9
    # An entry that the reports barely inform need not be found so exactly.
    allowed = _SETTLED[0] * (1 + 3 * jnp.sqrt(jnp.abs(jnp.diagonal(found.spreads, 0, 1, 2))))
    distances = (
        jnp.abs(departure / allowed).max(),
        jnp.abs(found.change / errors).max() / _SETTLED[1],
    )
    smoothing = jnp.abs(jnp.log(found.smoothness / variant.smoothness)) / 0.15
    stepping = jnp.abs(found.steps.shares**0.5 - variant.steps.shares**0.5).max() / 0.01
    distance = jnp.array([*distances, smoothing, stepping]).max()
    after = _State(state.iterations + 1, moved, variant, found, paces, distance)

    def halfway(a: Array, b: Array) -> Array:
        return (a + b) / 2

    back = variant._replace(
        position=halfway(variant.position, state.last.position),
        path=halfway(variant.path, state.last.path),
    )
    retreat = state._replace(
        iterations=jnp.where(state.iterations, after.iterations, _MOST_ITERATIONS), next=back
    )
    return where(jnp.isfinite(found.evidence + distance), after, retreat)


def _unfinished(state: _State, objective: Objective, _: Variant) -> Flag:
    return (state.distance > 1) & (state.iterations < _MOST_ITERATIONS)


def _finish(state: _State, objective: Objective, _: Variant) -> Weighed:
    variant, found, method = state.last, state.found, objective.laplace
    located = ~objective.space.having(*SCALES)
    u, path = variant.position + found.change * located, variant.path + found.departure
    rows = (chain := _chain(objective, variant, variant.position)).dynamics.rows

    def curves(path: Path, u: Vector) -> Curves:
        chain = _chain(objective, variant, u)
        return jax.vmap(lambda *x: method.curves(chain, *x))(path, rows)

    def along(step: Array) -> tuple[Curves, Curves]:
        return (x := curves(path + step[: chain.live], u + step[chain.live :])), x

    def spread(slopes: Array) -> Rows:
        by_state, direct = slopes[:, : chain.live], slopes[:, chain.live :]
        total = direct + jnp.einsum("rl,rlp->rp", by_state, found.by_position)
        variance = jnp.einsum("rl,rlm,rm->r", by_state, found.spreads, by_state)
        return jnp.sqrt(jnp.abs(variance + jnp.sum(total @ found.covariance * total, axis=1)))

    slopes, means = jax.jacfwd(along, has_aux=True)(jnp.zeros(chain.live + len(u)))
    bands = {name: jnp.stack([x, spread(slopes[name])]) for name, x in means.items()}
    rises, targets = jax.jacfwd(lambda x: (objective.targets(x),) * 2, has_aux=True)(
        variant.position + found.change
    )
    errors = jnp.sqrt(jnp.abs(jnp.sum(rises @ found.covariance * rises, axis=1)))
    fitted = method.checked(chain.dynamics, evaluation(chain, path, found.reports, found.filtered))
    evidence = jnp.where(jnp.isfinite(fitted.loglik), found.evidence, -jnp.inf)
    mode = state.next._replace(position=variant.position + found.change, path=path)
    summary = found.covariance, jnp.stack([targets, errors]), bands, fitted
    return Weighed(mode, evidence, state.distance <= 1, state.iterations, *summary)


weigh_variant = brief(Loop(_start, _step, _unfinished, _finish))
