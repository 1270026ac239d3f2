"""The exact likelihood of a stationary ARMA process with gaps, in NumPy.

Inverting the process turns the values into independent errors, but for the unknown first state and
the missing values. Both enter linearly, and so are integrated out as a regression's coefficients.
"""

import numpy as np

_DOUBLINGS = 30
# There are often several optima: these are a slow decay, a cycle, and rows that alternate.
_STARTS = np.array([[1, 0, 0, 0, 1, 0.5], [2, -1.5, 1, 0, 2, 1.5], [0, 1, -1, 0, 2, 1.5]])


def _polynomial(free: np.ndarray) -> np.ndarray:
    """One whose roots lie outside the unit circle, from its partial autocorrelations' artanh."""
    terms = np.ones(1)
    for partial in 0.9999 * np.tanh(free):
        terms = np.append(terms, 0.0) - partial * np.append(0.0, terms[::-1])
    return terms


def _polynomials(free: np.ndarray, season: int) -> tuple[np.ndarray, np.ndarray]:
    """The autoregressive and the moving average one, of order 2 and with any seasonal factor."""
    ar, ma = _polynomial(free[:2]), _polynomial(free[2:4])
    if not season:
        return ar, ma
    slow = np.zeros((2, season + 1))
    slow[:, 0], slow[:, -1] = 1.0, -0.9999 * np.tanh(free[4:])
    return np.convolve(ar, slow[0]), np.convolve(ma, slow[1])


def arma_loglik(x: np.ndarray, ar: np.ndarray, ma: np.ndarray) -> float:
    """At the best mean and variance. The polynomials have one length, and a gap is NaN."""
    from scipy.linalg import toeplitz  # slow to import
    from scipy.signal import lfilter

    size, seen, impulse = len(ar) - 1, ~np.isnan(x), np.eye(1, len(x))[0]
    step = np.eye(size, k=1) - np.outer(ar[1:], np.eye(1, size))
    covariance = np.outer(ma[1:] - ar[1:], ma[1:] - ar[1:])
    for _ in range(_DOUBLINGS):  # of the state
        covariance, step = covariance + step @ covariance @ step.T, step @ step
        if np.abs(step).max() < 1e-8:
            break
    variances, axes = np.linalg.eigh(covariance)
    by_state = toeplitz(lfilter([1.0], ma, impulse), np.zeros(size))
    by_state = by_state @ (axes * np.sqrt(np.maximum(variances, 0.0)))
    lags = np.arange(len(x))[:, None] - np.flatnonzero(~seen)
    by_gap = lfilter(ar, ma, impulse)[lags] * (lags >= 0)
    known = lfilter(ar, ma, [seen * 1.0, np.where(seen, x - np.nanmean(x), 0.0)])
    design = np.column_stack([by_state, by_gap, known.T])
    gram = design.T @ design + np.diag(np.arange(design.shape[1]) < size)
    pivots, count = np.diag(np.linalg.cholesky(gram)), seen.sum()
    variance = pivots[-1] ** 2 / count
    return float(-count / 2 * (np.log(2 * np.pi * variance) + 1) - np.log(pivots[:-2]).sum())


def fit_arma(x: np.ndarray, season: int) -> tuple[float, int]:
    """The greatest log-likelihood of ARMA(2, 2), times (1, 1) at any seasonal lag; and its size."""
    from scipy.optimize import minimize

    def cost(free: np.ndarray) -> float:
        try:
            return -arma_loglik(x, *_polynomials(free, season)) / len(x)
        except np.linalg.LinAlgError:
            return 1e6

    starts = _STARTS[:, : 6 if season else 4]
    found = (minimize(cost, u, method="L-BFGS-B", bounds=[(-5, 5)] * len(u)) for u in starts)
    return -len(x) * min(best.fun for best in found), starts.shape[1] + 2
