"""Regressions of cumulative births on cumulative cases (Park 2019, eq. 21).

The slope is the reciprocal of the reporting rate, and the residual is the susceptibles' deviation
from their mean. The five are tsiR's, each computed in time linear in the series. All but two are
fitted to the curve resampled evenly in cases, so that troughs do not count for more than peaks.
"""

from collections.abc import Callable
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._types import Array, Mask, Rows, Scalar
from ..numerics import cubic_spline, eigenvalues, shifted, solve_large, tricube, whiten

Curve = Callable[[Array], Array]  # on cumulative cases scaled to [0, 1]

_VERTICES = 101  # local lines are fitted here, and interpolated
_SPLINE_PIECES, _SPLINE_DOF = 30, 2.5
_WIDTHS = np.arange(30, 0, -1)[:, None] / 10  # the kernel's inverse widths, most flexible first
_NOISE = 0.01
# The squared-exponential kernel as a Fourier series: exact to 1e-7 over a standardised even grid.
_FREQUENCIES = np.arange(42) * 2 * np.pi / 16


def _resampled(x: Rows, y: Rows, valid: Mask) -> tuple[Rows, Rows]:
    grid = jnp.minimum(jnp.arange(len(x)) / (valid.sum() - 1), 1.0)
    first, last = jnp.searchsorted(x, x), jnp.minimum(jnp.searchsorted(x, x, "right"), valid.sum())
    totals = jnp.append(0.0, jnp.cumsum(y))
    even = jnp.interp(grid, x, (totals[last] - totals[first]) / (last - first))  # ties averaged
    return grid, even.at[0].set(2 * even[1] - even[2])


def _line(x: Rows, y: Rows, weights: Rows | Mask) -> tuple[Scalar, Scalar]:
    """The value at zero, and the slope."""
    centre, height = (jnp.sum(weights * v) / jnp.sum(weights) for v in (x, y))
    slope = jnp.sum(weights * (x - centre) * (y - height)) / jnp.sum(weights * (x - centre) ** 2)
    return height - slope * centre, slope


def _linear(x: Rows, y: Rows, valid: Mask, _: Scalar) -> Curve:
    intercept, slope = _line(x, y, valid)
    return lambda at: intercept + slope * at


def _local_lines(x: Rows, y: Rows, valid: Mask, span: float, weight: Rows | float = 1) -> Curve:
    q = (span * valid.sum()).astype(int)
    switches = x + shifted(jnp.where(valid, x, jnp.inf), q, jnp.inf)

    def fit(at: Array) -> Array:
        start = jnp.sum(switches < 2 * at)
        bandwidth = jnp.maximum(at - x[start], x[start + q - 1] - at)
        return _line(x - at, y, valid * weight * tricube((x - at) / bandwidth))[0]

    vertices = jnp.linspace(0, 1, _VERTICES)
    values = lax.map(fit, vertices)
    slopes = jnp.asarray(jnp.gradient(values)) * (_VERTICES - 1)

    @jax.custom_jvp
    def curve(at: Array) -> Array:
        return jnp.interp(at, vertices, values)

    curve.defjvps(lambda change, _, at: change * jnp.interp(at, vertices, slopes))
    return curve


def _loess(x: Rows, y: Rows, valid: Mask, _: Scalar) -> Curve:
    return _local_lines(*_resampled(x, y, valid), valid, 0.75)


def _lowess(x: Rows, y: Rows, valid: Mask, _: Scalar) -> Curve:
    residuals = jnp.abs(y - _local_lines(x, y, valid, 2 / 3)(x))
    median = jnp.nanmedian(jnp.where(valid, residuals, jnp.nan))
    robustness = jnp.maximum(1 - (residuals / (6 * median + 1e-300)) ** 2, 0.0) ** 2
    return _local_lines(x, y, valid, 2 / 3, robustness)


@cache
def _roughness() -> np.ndarray:
    """The matrix of the spline's squared second derivative, integrated, with a trace of 1."""
    size = _SPLINE_PIECES + 3
    from scipy.interpolate import BSpline  # slow to import

    basis = BSpline((np.arange(size + 4) - 3) / _SPLINE_PIECES, np.eye(size), 3)
    nodes = (np.arange(_SPLINE_PIECES)[:, None] + 0.5 + np.array([-1, 1]) / 12**0.5).ravel()
    curvatures = basis(nodes / _SPLINE_PIECES, 2)
    return curvatures.T @ curvatures / np.sum(curvatures**2)


def _spline(x: Rows, y: Rows, valid: Mask, _: Scalar) -> Curve:
    def spline(coefficients: Array, at: Array) -> Array:
        return cubic_spline(coefficients, 1 + _SPLINE_PIECES * at)

    grid, even = _resampled(x, y, valid)
    design = jax.vmap(spline, (0, None))(jnp.eye(_SPLINE_PIECES + 3), grid) * valid
    gram = design @ design.T
    penalty = _roughness() * jnp.trace(gram)
    root = whiten(gram + penalty)[0]
    shares = jnp.clip(eigenvalues(root @ gram @ root.T), 0, 1)

    def bisect(k: Array, log_weight: Scalar) -> Scalar:
        dof = jnp.sum(shares / (shares + jnp.exp(log_weight) * (1 - shares)))
        return log_weight + jnp.sign(dof - _SPLINE_DOF) * 8 * 0.5**k

    weight = jnp.exp(lax.fori_loop(0, 45, bisect, 10.0))
    coefficients = solve_large(gram + weight * penalty, design @ even)
    return lambda at: spline(coefficients, at)


def _gaussian(x: Rows, y: Rows, valid: Mask, least_slope: Scalar) -> Curve:
    """A Gaussian process, as flexible as it can be while no more than every case is reported."""
    grid, even = _resampled(x, y, valid)
    level = even.mean(where=valid)

    def fourier(at: Array) -> Array:
        angles = ((at - 0.5) / grid.std(ddof=1, where=valid))[:, None] * _FREQUENCIES
        return jnp.concatenate([jnp.cos(angles), jnp.sin(angles)], axis=1)

    design = fourier(grid) * valid[:, None]
    gram, right = design.T @ design, design.T @ (even - level)
    density = np.exp(-(_FREQUENCIES**2) / (4 * _WIDTHS)) / np.sqrt(np.pi * _WIDTHS)
    density[:, 0] /= 2

    def solve(sd: Array) -> Array:
        system = sd[:, None] * gram * sd + _NOISE * jnp.eye(len(sd))
        return sd * solve_large(system, sd * right)

    options = lax.map(solve, jnp.sqrt(np.tile(density * _FREQUENCIES[1], 2)))
    slopes = jax.jvp(fourier, (x,), (jnp.ones_like(x),))[1] @ options.T
    allowed = jnp.all(slopes > least_slope, axis=0).at[-1].set(True)
    return lambda at: level + fourier(at) @ options[jnp.argmax(allowed)]


REGRESSIONS = {f.__name__[1:]: f for f in (_linear, _spline, _loess, _lowess, _gaussian)}


def regress_births(regression: str, cases: Rows, births: Rows, valid: Mask) -> tuple[Rows, Rows]:
    """The deviation of the susceptibles, and the reporting rate."""
    x, y = jnp.cumsum(cases), jnp.cumsum(births)
    span = x[-1] - x[0]
    x = (x - x[0]) / span
    fitted, slope = jax.jvp(REGRESSIONS[regression](x, y, valid, span), (x,), (jnp.ones_like(x),))
    return y - fitted, span / slope
