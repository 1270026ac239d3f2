"""The public way into forecasts."""

from collections.abc import Iterable
from typing import Any, overload

from .._aliases import Duration
from .._errors import InputError
from .._types import Progress
from ..data import Series, Unreadable
from ..likelihoods import Likelihood
from ..models import Model
from ..results import Result, Results
from ._ensemble import Settings, ensemble_forecasts
from ._groups import silent
from ._onward import from_fit


def from_counts(stack: list[Series | Unreadable], settings: Settings, report: Progress) -> Results:
    (results,) = ensemble_forecasts([stack], settings, report)
    if all(result.status == "bad_input" for result in results):
        where = f"No series can be used. In {results[0].series}: " * (len(results) > 1)
        raise InputError(where + results[0].warnings[0])
    return results


@overload
def forecast(fit: Result | Series, steps: int, **options: Any) -> Result: ...
@overload
def forecast(fit: Iterable[Series | Unreadable], steps: int, **options: Any) -> Results: ...


def forecast(  # type: ignore[misc]
    fit: Result | Series | Iterable[Series | Unreadable],
    steps: int,
    *,
    draws: int = 200,
    model: Model | None = None,
    method: Likelihood | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    generation: Duration = None,
    period: Duration = None,
) -> Result | Results:
    """The mean and quantiles of each of the next reports, from counts or from a fit.

    From counts, it weighs several structures of a drifting β by their past scores. They learn
    from earlier seasons, from the other series, and from how the last rows were revised.

    From a fit, each draw of the parameters is filtered through the data, and ten paths go on from
    its last state. Births keep the last year's rate, and other columns and a free spline their
    last values. A further stream has columns such as `median_deaths`, and a group such as
    `median[children]`.

    Args:
        fit: A series, or a list of them as from `read_stack`. Or else a result from `fit` or
            `sample` with a likelihood method, or from `load`.
        steps: How many reports ahead.
        draws: Of the parameters. Ten times as many reports are drawn for each step.
        model: The one fitted, if it has code of your own, which is never saved.
        method: Likewise.
        seed: Of the draws and the paths.
        progress: Called with what is being done and the share that is finished.
        generation: For counts, the generation interval, such as "3d"; five days unless given.
        period: For counts, the length of the season, if it is not a year.

    Returns:
        A result with its `forecast` filled in, in which `lower` and `upper` hold 95%. A list of
            series gives a list of them.

    Examples:
        >>> import jsir
        >>> cases = [6, 21, 52, 160, 390, 1100, 2900, 6100, 11000, 13000, 9800, 5900]
        >>> series = jsir.Series(range(1, 13), cases)
        >>> jsir.forecast(series, 2).forecast["time"].tolist()
        [13.0, 14.0]
    """
    if isinstance(fit, Result):
        if generation is not None or period is not None:
            raise InputError("A fit has its own generation and season; leave those options out.")
        return from_fit(fit, steps, draws, model, method, seed, progress)
    single = isinstance(fit, Series | Unreadable)
    stack: list = [fit] if single or not isinstance(fit, Iterable) else list(fit)
    if not stack or not all(isinstance(x, Series | Unreadable) for x in stack):
        wanted = "a series, a list of series, or one result such as jsir.load(folder)[0]"
        raise InputError(f"Give forecast {wanted}.")
    if model is not None or method is not None:
        raise InputError("To forecast by a model or a method, give forecast its fit.")
    results = from_counts(
        stack, Settings(steps, generation, period, draws, seed), progress or silent
    )
    return results[0] if single else results
