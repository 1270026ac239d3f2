"""Onward from the filtered state, under parameters drawn from a fit."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral

import jax
import numpy as np

from .._copies import updated
from .._errors import InputError
from .._types import Params, Progress
from ..data import (
    MAIN,
    count_of_reports,
    every_stream,
    extended,
    is_survey,
)
from ..estimate import PATHS, forecast_paths
from ..likelihoods import Likelihood
from ..models import SCATTER, Model, Space, described_space
from ..numerics import as_key
from ..results import COLUMNS, Problem, Result, Results, of_group, summarised
from ..statespace import NEGATIVE_ADVICE, negative_rate
from ._groups import part_of, silent
from ._saved import check_restorable, restored

_AT_ONCE = 20  # parameter draws in a call
_MOST_STEPS, _MOST_DRAWS = 10_000, 100_000
_MOST_ROWS = 100_000  # the steps, and the blank rows that end the series
_MOST_VALUES = 100_000_000


def _drawn(
    fit: Result, method: Likelihood, space: Space, reports: int, count: int, seed: int
) -> Params:
    """From the posterior, or else from the normal law behind the Wald intervals."""
    random = np.random.default_rng(seed)
    if fit.draws is not None:
        draws = {name: fit.draws["posterior"][name].values for name in space.slices}
        chain, draw = (random.integers(n, size=count) for n in next(iter(draws.values())).shape[:2])
        return {name: x[chain, draw] for name, x in draws.items()}
    if "diagnostics" in fit.details:
        raise InputError("The posterior draws are absent; give the folder that has posterior.nc.")
    if fit.setup.get("covariance") is None:
        return {}
    # Maximum likelihood makes the scatter too small, by the share of the reports that it used up.
    scatter = {name: SCATTER[d.role] for name, d in space.domains.items() if d.role in SCATTER}
    more = max(reports / max(reports - space.size + 1, 3), 1.0) if scatter else 1.0
    wider = more if method.deterministic else 1.0  # a filter's covariance has it already
    variances, axes = np.linalg.eigh(wider * np.array(fit.setup["covariance"], float))
    z = random.normal(size=(count, space.size)) * np.sqrt(np.maximum(variances, 0.0))
    drawn = space.constrain(np.array(fit.setup["position"]) + np.clip(z @ axes.T, -30, 30))
    return drawn | {name: drawn[name] * more**power for name, power in scatter.items()}


def check_ahead(steps: int, draws: int, most_steps: int = _MOST_STEPS) -> None:
    for name, value, most in (("steps", steps, most_steps), ("draws", draws, _MOST_DRAWS)):
        whole = isinstance(value, Integral) and not isinstance(value, bool)
        if not whole or value not in range(1, most + 1):
            wanted = f"a whole number from 1 to {most:,}"
            raise InputError(f"Set option `{name}` to {wanted}, not to {value}.")
    if steps * draws * PATHS > _MOST_VALUES:
        cause = f"The steps times the draws of a forecast may be at most {_MOST_VALUES // PATHS:,}"
        raise InputError(f"{cause}; lower option `steps` or option `draws`.")


def from_fit(
    fit: Result,
    steps: int,
    draws: int,
    model: Model | None,
    method: Likelihood | None,
    seed: int,
    progress: Progress | None,
) -> Result:
    """Each draw of the parameters is filtered through the data, and paths go on from its state."""
    check_restorable(fit, "forecast", "forecast")
    check_ahead(steps, draws)
    key, report = as_key(seed), progress or silent
    report("Compiling the forecast", 0.0)
    model, method, params, series, past, noise = restored(fit, model, method, key)
    if steps + len(series) - len(past) > _MOST_ROWS:
        cause = f"A forecast reaches at most {_MOST_ROWS:,} rows past the last report"
        raise InputError(f"{cause}; leave the blank rows out of the fit with option `end`.")
    whole = extended(series, steps)

    space = described_space(fit.setup, params, past)
    count = -(-draws // _AT_ONCE) * _AT_ONCE
    drawn, problems = (
        _drawn(fit, method, space, count_of_reports(past), count, seed),
        list(fit.problems),
    )
    if not drawn and space.size:
        problems.append(Problem("The fit has no intervals, so the forecast is too narrow."))

    def paths(first: int, params: Params) -> tuple[np.ndarray, np.ndarray]:
        """The second is by draw, column, row and path."""
        some = {name: x[first : first + _AT_ONCE] for name, x in drawn.items()}
        keyed = some, jax.random.split(jax.random.fold_in(key, first), _AT_ONCE)
        logliks, reports = jax.device_get(forecast_paths(method, model, params, past, whole, keyed))
        each = (reports[name] for name in streams)
        if past.groups:
            each = (y for x in each for y in (x.sum(axis=2), *np.moveaxis(x, 2, 0)))
        return logliks, np.stack(list(each), axis=1)

    streams = [name for name, x in every_stream(past).items() if not is_survey(x)]
    logliks, finite = np.empty(count), np.empty(count, bool)
    endings = [f"_{name}" * (name != MAIN) for name in streams]
    endings = [y for x in endings for y in (x, *(of_group(x, group) for group in past.groups))]
    if steps * count * PATHS * len(endings) > 4 * _MOST_VALUES:
        raise InputError("The groups make this forecast too large; lower option `draws`.")
    cases = np.empty((len(endings), steps, count, PATHS))
    for done in range(0, count, _AT_ONCE):
        logliks[part := slice(done, done + _AT_ONCE)], found = paths(done, params)
        finite[part] = np.isfinite(found).all(axis=(1, 2, 3))
        cases[:, :, part] = np.moveaxis(found[:, :, -steps:], 0, 2)
        report(f"Forecasting, draw {done + _AT_ONCE} of {count}", (done + _AT_ONCE) / count)

    # A normal law strays from a ridge that bends, to where the data rule the parameters out.
    best = np.max(logliks, where=np.isfinite(logliks) & finite, initial=-np.inf)
    suited = logliks > best - 12 - 2 * space.size - 3 * noise
    if len(lost := np.flatnonzero(suited & ~finite)):
        lane = lost[0] % _AT_ONCE
        first = int(lost[0] - lane)
        if negative := negative_rate(model, params, whole, lambda p: paths(first, p)[1][lane, 0]):
            among = f"{len(lost)} of {count} parameter draws broke down ahead of the data"
            message = f"{negative}, and {among}; {NEGATIVE_ADVICE}."
            problems.insert(0, Problem(message, "numerical_failure"))
    usable = suited & finite
    if (share := usable.mean()) < 0.8:
        message = (
            f"Only {share:.0%} of the parameter draws suit the data, so the forecast's spread is "
            "rough; forecast from a posterior, which the command sample gives."
        )
        problems.append(Problem(message, "few_usable_draws" if share < 0.2 else None))
    table = {"time": whole.clock.labels(whole.times[-steps:])}
    for ending, by_step in zip(endings, cases, strict=True):
        summaries = [summarised(x[usable].ravel()) for x in by_step]  # all at once would copy all
        table |= zip((name + ending for name in COLUMNS), np.transpose(summaries), strict=True)
    return updated(fit, forecast=table, problems=list(dict.fromkeys(problems)))


def from_fits(
    fits: Sequence[Result], steps: int, draws: int, model: Model | None, seed: int, report: Progress
) -> tuple[Results, list[InputError]]:
    """A fit that gives no forecast is kept, with the reason as its status and in the list."""
    forecasts, refusals = Results(), []
    for k, fit in enumerate(fits):
        label = f"{fit.series}, {fit.method}: " * (len(fits) > 1)
        stage = part_of(report, k / len(fits), (k + 1) / len(fits), label)
        try:
            fit = from_fit(fit, steps, draws, model, None, seed, stage)
        except InputError as error:
            refusals.append(error)
            problems = [*fit.problems, Problem(str(error), "no_forecast")]
            fit = replace(fit, problems=problems, forecast=None)
        forecasts.append(fit)
    return forecasts, refusals
