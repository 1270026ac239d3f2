"""The weighted interval score of quantile forecasts."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._errors import InputError
from ._quantiles import LEVELS

PARTS = "dispersion", "overprediction", "underprediction"


def _checked(*given: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    try:
        observed, quantiles, levels = (np.asarray(x, float) for x in given)
    except (TypeError, ValueError):
        raise InputError("Give the reports, the quantiles and the levels as numbers.") from None
    observed, quantiles = np.atleast_1d(observed), np.atleast_2d(quantiles)
    rising = levels.ndim == 1 and len(levels) and np.all(np.diff([0, *levels, 1]) > 0)
    if not (rising and np.allclose(levels + levels[::-1], 1)):
        wanted = "rising chances that pair off about a half, such as 0.1, 0.5 and 0.9"
        raise InputError(f"Give option `levels` {wanted}.")
    if observed.ndim > 1 or quantiles.shape != (len(observed), len(levels)):
        wanted = f"{observed.size} by {len(levels)} quantiles, for each report and level"
        raise InputError(f"Give {wanted}, and not an array of {quantiles.shape}.")
    if len(wrong := np.flatnonzero(np.any(np.diff(quantiles) < 0, axis=1))):
        raise InputError(f"The quantiles in row {wrong[0] + 1} fall; give them by rising level.")
    return observed, quantiles, levels


def score(observed: ArrayLike, quantiles: ArrayLike, levels: ArrayLike = LEVELS) -> pd.DataFrame:
    """The weighted interval score (Bracher et al. 2021), its parts, and each interval's coverage.

    For a report y and the quantiles q at the levels τ, it is twice the mean pinball loss,

        WIS = 2 mean (1[y < q] - τ) (q - y).

    It is in the unit of the reports, and lower is better. For a forecast without doubt it is the
    absolute error. doi:10.1371/journal.pcbi.1008618.

    Args:
        observed: The reports that came. A missing one, NaN, has no score.
        quantiles: A row for each report, and a column for each level.
        levels: The 23 of the hubs unless given: 0.01, 0.025, 0.05, 0.1 ... 0.95, 0.975, 0.99.

    Returns:
        A row for each report. `wis` is the sum of `dispersion`, for the intervals' width, and
            `overprediction` and `underprediction`, for their misses. Columns such as `within_95`
            are 1 if that central interval holds the report, and 0 if not.

    Examples:
        >>> import jsir
        >>> jsir.score([12, 30], [[8, 10, 14], [8, 10, 14]], levels=[0.25, 0.5, 0.75]).round(2)
             wis  dispersion  overprediction  underprediction  within_50
        0   1.67         1.0             0.0             0.67        1.0
        1  18.33         1.0             0.0            17.33        0.0
    """
    observed, quantiles, levels = _checked(observed, quantiles, levels)
    y, lower, upper = observed[:, None], quantiles[:, levels < 0.5], quantiles[:, levels > 0.5]
    upper, tails = upper[:, ::-1], levels[levels < 0.5]
    middle = quantiles[:, np.isclose(levels, 0.5)]
    over = np.maximum(np.hstack([lower - y, (middle - y) / 2]), 0).sum(axis=1)
    under = np.maximum(np.hstack([y - upper, (y - middle) / 2]), 0).sum(axis=1)
    blank = np.where(np.isnan(observed + quantiles.sum(axis=1)), np.nan, 0.0)
    parts = np.array([(upper - lower) @ tails, over, under]) * 2 / len(levels) + blank
    within = ((lower <= y) & (y <= upper)).T + blank
    names = "wis", *PARTS, *(f"within_{100 - 200 * tail:g}" for tail in tails)
    return pd.DataFrame(dict(zip(names, (parts.sum(axis=0), *parts, *within), strict=True)))
