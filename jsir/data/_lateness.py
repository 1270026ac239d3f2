"""Last rows that fall as if their cases were not all in yet."""

import numpy as np

from ._laws import Law
from ._trend import Reports, deviance, threshold

_CHANCE = 0.002
_MOST_COMPLETE = 0.6  # a last row that is nearer to the trend is not worth a warning
_FEWEST = 15  # cases that the last row should have
_SHARPEST = 0.35  # the most by which a day's growth rate truly drops at a turn
_SHARPEST_ROW = 0.7  # and that of a longer row

# The log completeness at 0, 1, 2... rows of age, under some laws of lateness in rows.
_AGES = np.arange(40.0)
_LAWS = [Law("gamma", mean, mean * cv) for mean in (0.4, 1, 2, 3, 5, 8) for cv in (1, 0.6)]
_SHAPES = np.log([np.maximum(law.within(_AGES, 1.0), 1e-3) for law in _LAWS]).T


def late_rows(reports: Reports) -> int:
    """How many of the last reports look incomplete."""
    daily = reports.days < 2
    near = reports[-(len(_AGES) if daily else 14) :]
    if len(near) < 8 or near.logs[-1] > np.sort(near.logs[-8:-1])[-2] - 0.1:
        return 0
    ages = near.at[-1] - near.at
    shapes = _SHAPES[np.minimum(ages.astype(int), len(_AGES) - 1), : None if daily else 4]
    # An outbreak that turns is the rival: at once but only so sharply, or all along.
    turns = np.minimum(ages[:, None] - np.arange(1, 13 if daily else 5), 0)
    scatter, count = reports.scatter_near(len(reports) - 1), shapes.shape[1]
    noise = np.maximum(near.noise, 1 / (near.counts + 0.5))
    noise[-1] = 1 / (near.counts[-1] + 0.5)
    fit = near.regression(np.column_stack([shapes, turns, -(ages**2)]), 1 / (scatter.value + noise))
    information = np.diag(fit.information) + 1e-9
    most = np.full(len(information), _SHARPEST if daily else _SHARPEST_ROW)
    most[:count] = most[-1] = np.inf
    sizes = np.clip(fit.score / information, 0, most)
    gains = sizes * (2 * fit.score - sizes * information)
    j = int(np.argmax(gains[:count]))
    mean = np.exp(fit.trend[-1] - fit.absorbed[-1, j] * sizes[j]) * near.exposure[-1]
    share = (near.counts[-1] + 0.5) / mean
    if mean < _FEWEST or share > _MOST_COMPLETE:
        return 0
    # Logs overstate how unlikely one low count is.
    lone = np.log(share) ** 2 / (scatter.value + noise[-1])
    excess = max(lone - deviance(near.counts[-1], mean, scatter.value), 0)
    gain = gains[j] * (1 - excess / lone)
    if gain < threshold(_CHANCE, scatter, 1 / mean) or gains[j] < gains[count:].max() + 4:
        return 0
    rows = max(int(np.sum(sizes[j] * shapes[:, j] < np.log(0.8))), 1)
    # Without complete rows before them, there is no trend for them to fall from.
    return rows if len(near) - rows >= 6 else 0
