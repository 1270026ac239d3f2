"""Whether counts have less noise than new cases could, as sums of them have."""

import numpy as np

_SCATTERS = np.array([0.0, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0])  # squared coefficients of variation
_THINNED = 6.0  # the log odds against counts that have well under Poisson noise of their own


def squared_jumps(counts: np.ndarray) -> np.ndarray:
    """For `counts[2:-1]`. Independent noise gives each the mean of 5 times its variance."""
    return (np.diff(counts, 3) / 2) ** 2


def best_fit(squares: np.ndarray, variances: np.ndarray) -> float:
    """The log-likelihood of the best row of variances, for errors that follow Student's t₅."""
    terms = -np.log(variances) / 2 - 3 * np.log1p(squares / variances / 5)
    return float(np.max(np.sum(terms, axis=1)))


def smoothness(squares: np.ndarray, level: np.ndarray, entering: np.ndarray) -> float:
    """The log odds that only the cases `entering` a sum at this level give it noise.

    It is -inf for a formula's values, which have no noise beyond rounding.
    """
    if np.sum(np.minimum(np.maximum(squares - 1, 0) / (1.5 * entering), 4)) <= 0.25 * len(level):
        return -np.inf

    def fit(mean: np.ndarray, factor: float) -> float:
        return best_fit(squares, factor * (mean + _SCATTERS[:, None] * mean**2) + 0.4)  # rounded

    return 0.8 * (fit(entering, 1.5) - max(fit(level, 5), fit(level, 1.5) - _THINNED))
