"""Reports far from their neighbours: the release of cases that were held up, or outliers."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ._carried import Stretch
from ._trend import Reports, Scatter, deviance, threshold

_SUSPECT = 2.5  # standard deviations from the line through the neighbours
_HELD_DAYS = 24
_CONTEXT = 12  # reports on each side that show the trend
_BACKLOG_CHANCE = 0.01  # nominal, in a whole series; the other conditions make it far less
_OUTLIER_CHANCE = 0.002
_BACKLOG_FACTOR = 1.3
_OUTLIER_FACTOR = 2.0
_END_FACTOR = 5.0  # for the first report and the last, which have one side to be judged by
_CAUGHT_UP = 0.4  # the share of a collapse that the next report must make up, to be pooled with it
_FEWEST = 20  # cases too many or too few; less may be one cluster, and bends no curve
_DEFICIT = 4.0  # the chi-squared by which a backlog must beat a lone spike
_LEAK = 0.15**2  # the variance, in logs, of what is released about what was held


def backlogs(reports: Reports) -> list[Stretch]:
    return _search(reports, _backlog, both_ways=False)


def outliers(reports: Reports) -> list[Stretch]:
    return _search(reports, _outlier, both_ways=True)


def _search(
    reports: Reports, judge: Callable[[Reports, int], Stretch | None], both_ways: bool
) -> list[Stretch]:
    """The most striking first. Those near one that is found wait until it has been dealt with."""
    jumps, fixed, scaled = reports.jumps
    scores = jumps / np.sqrt(fixed + scaled * reports.scatter.value)
    scores = np.abs(scores) if both_ways else scores
    suspects = np.flatnonzero(scores > _SUSPECT)
    found, waiting = [], np.zeros(len(reports), bool)
    for k in suspects[np.argsort(-scores[suspects])]:
        if not waiting[k] and (stretch := judge(reports, k)):
            found.append(stretch)
            reach = round(_HELD_DAYS / reports.days) + 3
            waiting[max(k - reach, 0) : k + reach + 1] = True
    return found


def _side(reports: Reports, k: int, way: int, skip: int = 0) -> list[float]:
    """The log rate that one side has, and that to which it points. A true peak passes neither."""
    near = [
        j for j in range(k + way * (skip + 1), k + way * (skip + 5), way) if 0 <= j < len(reports)
    ]
    if not near:
        return []
    logs, gaps = reports.logs[near].tolist(), np.abs(reports.at[near] - reports.at[k]).tolist()
    if len(near) < 3:
        return logs
    if reports.days > 2:  # a weekly curve bends too fast for more than two points
        return [logs[0], logs[0] + (logs[0] - logs[1]) / (gaps[1] - gaps[0]) * gaps[0]]
    slopes = sorted(
        (logs[i] - logs[j]) / (gaps[j] - gaps[i]) for j in range(len(near)) for i in range(j)
    )
    slope = (slopes[len(slopes) // 2] + slopes[(len(slopes) - 1) // 2]) / 2
    return [
        sorted(logs[:3])[1],
        sorted(x + slope * gap for x, gap in zip(logs[:3], gaps, strict=False))[1],
    ]


def _outlier(reports: Reports, k: int) -> Stretch | None:
    sides, own = _side(reports, k, -1) + _side(reports, k, 1), reports.logs[k]
    high = own > max(sides)
    bound = max(sides) if high else min(sides)
    apart = own - bound if high else bound - own
    enough = abs(np.exp(own) - np.exp(bound)) * reports.exposure[k] >= _FEWEST
    # A low first row may be the start of the outbreak, and a low last row may be late.
    inner = 0 < k < len(reports) - 1
    if apart < np.log(_OUTLIER_FACTOR if inner else _END_FACTOR) or not (
        enough and (high or inner)
    ):
        return None
    scatter, start = reports.scatter_near(k), max(k - _CONTEXT, 0)
    near = replace(reports[start : k + _CONTEXT + 1], bend=2 * reports.bend)  # it may be a peak
    weights = 1 / (scatter.value + near.noise)
    fit = near.regression(np.eye(len(near))[:, [k - start]], weights)
    variance = 1 / fit.information[0, 0]
    mean = np.exp(own - fit.score[0] * variance) * reports.exposure[k]
    doubt = variance - 1 / weights[k - start] + reports.doubt[k]
    surprise = deviance(reports.counts[k], mean, scatter.value + doubt)
    if surprise < threshold(_OUTLIER_CHANCE / max(len(reports), 30), scatter, doubt + 1 / mean):
        return None
    if not high and reports.first[k + 1] == reports.rows[k] + 1:
        pair = slice(k - start, k - start + 2)
        fit = near.regression(np.eye(len(near))[:, pair], weights)
        ratios = np.exp(np.linalg.solve(fit.information, fit.score))
        lost, gained = (near.counts[pair] + 0.5) * (1 - 1 / ratios)
        if gained > -_CAUGHT_UP * lost and np.log(ratios[1]) ** 2 * weights[pair][1] > 2:
            return Stretch(reports.first[k], reports.rows[k + 1], True)
    return Stretch(reports.first[k], reports.rows[k], False)


def _backlog(reports: Reports, k: int) -> Stretch | None:
    """The likeliest stretch whose deficit the report makes up, alone or with the next two."""
    before = _side(reports, k, -1)
    if (
        reports.counts[k] < _FEWEST
        or not before
        or reports.logs[k] < max(before) + np.log(_BACKLOG_FACTOR)
    ):
        return None
    best: tuple[float, Stretch | None] = (0.0, None)
    scatter = None
    for width in range(1, min(3 if reports.days < 2 else 1, len(reports) - k) + 1):
        last = k + width - 1
        after = max(_side(reports, last, 1), default=-np.inf)
        if reports.logs[k : last + 1].min() < after + np.log(_BACKLOG_FACTOR):
            continue
        scatter = scatter or reports.scatter_near(k)
        best = max(best, _release(reports, k, width, scatter), key=lambda found: found[0])
    return best[1]


def _release(
    reports: Reports, k: int, width: int, scatter: Scatter
) -> tuple[float, Stretch | None]:
    """Fits a dip of each length with the spike after it, and checks that the two balance."""
    last = k + width - 1
    earlier = np.arange(k - 1, max(k - 1 - round(_HELD_DAYS / reports.days), 1), -1)
    rows = reports.rows[last] + 1 - reports.first[earlier]
    unbroken = rows == np.cumsum(reports.window[earlier]) + reports.window[k : last + 1].sum()
    earlier = earlier[unbroken & ((rows - width) * reports.days <= _HELD_DAYS + 4)]
    if not len(earlier):
        return 0.0, None
    start = max(earlier[-1] - _CONTEXT, 0)
    near = reports[start : last + _CONTEXT + 1]
    index = start + np.arange(len(near))[:, None]
    spike, dips = (index >= k) & (index <= last), (index >= earlier) & (index < k)
    # A dip of one row is no stray count here, and so has the noise of its own level.
    noise = np.maximum(near.noise, 1 / (near.counts + 0.5))
    fit = near.regression(np.hstack([spike, dips]).astype(float), 1 / (scatter.value + noise))

    ss, sd, dd = fit.information[0, 0], fit.information[0, 1:], np.diag(fit.information)[1:]
    det = ss * dd - sd**2
    rise = (dd * fit.score[0] - sd * fit.score[1:]) / det
    fall = (ss * fit.score[1:] - sd * fit.score[0]) / det
    trends = fit.trend[:, None] - fit.absorbed[:, :1] * rise - fit.absorbed[:, 1:] * fall
    means = np.exp(np.minimum(trends, 50)) * near.exposure[:, None]
    owed, own = (means * dips).sum(0), (means * spike).sum(0)
    held = np.maximum(owed - near.counts @ dips, 0)
    slope = owed * np.exp(np.minimum(fall, 0)) / (own + held)
    variance = (dd - 2 * slope * sd + slope**2 * ss) / det + _LEAK
    imbalance = (rise - np.log1p(held / own)) ** 2 / variance
    gain = rise * fit.score[0] + fall * fit.score[1:] - imbalance
    valid = (fall < 0) & (held >= _FEWEST) & (imbalance < 9) & (rise > 2 * np.sqrt(dd / det))
    if not valid.any():
        return 0.0, None
    j = int(np.argmax(np.where(valid, gain, -np.inf)))
    # Logs overstate how unlikely low counts are, and understate it for high ones.
    inside = dips[:, j] | spike[:, 0]
    counts, mean = near.counts[inside], means[inside, j]
    squares = np.log((counts + 0.5) / mean) ** 2 / (scatter.value + noise[inside])
    skew = min(deviance(counts, mean, scatter.value).sum() / squares.sum(), 1.0)
    needed = threshold(_BACKLOG_CHANCE / max(len(reports), 30), scatter, 1 / own[j])
    if gain[j] * skew < needed or gain[j] < fit.score[0] ** 2 / ss + _DEFICIT:
        return 0.0, None
    return gain[j] - _DEFICIT * (width - 1), Stretch(
        reports.first[earlier[j]], reports.rows[last], True
    )
