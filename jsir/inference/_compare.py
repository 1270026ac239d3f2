"""Several methods on one series, in the same units."""

import time
from collections.abc import Iterable, Sequence
from typing import Any

from .._errors import InputError
from ..data import Series
from ..likelihoods import Exact, Gaussian, Particle, Trajectory
from ..models import Model, Params, stages
from ..reconstruction import SI, TSIR, Gradient, Method, comparable
from ..results import Problem, Result, Results
from ._choice import Auto, can_reconstruct, choose, is_on, is_recurrent, is_replenished
from ._fit import fit
from ._plan import fix_generation, listed
from ._progress import Progress, part_of, silent


def suitable(model: Model, series: Series, fixed: Params, free: list[str]) -> list[Any]:
    first = choose(Auto(), model, series, fixed, free, any_kind=True).method
    methods: list[Any] = [first]
    if not is_recurrent(model, series, fixed, free):
        methods += [Trajectory(), Gaussian(), Particle()]
    elif isinstance(first, Particle):
        methods.append(Gaussian())
    scaled = is_replenished(series, fixed, []) or is_on("rho", series, fixed, [])
    if can_reconstruct(model) and "gamma" in fixed and scaled:
        methods += [SI(), TSIR(), Gradient()] if stages(model) == ((), ("I",)) else [SI()]
    return list({method.name: method for method in methods}.values())


def compare(
    model: Model,
    series: Series,
    *,
    methods: Sequence[Any] | None = None,
    fixed: Params | None = None,
    free: Iterable[str] = (),
    generation: float | str | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Results:
    """Fit one series by several methods. `to_pandas()` and `plot()` set them side by side.

    Each β is a rate per unit of time, so TSIR's is corrected as its R0 is. A method's run time,
    compiling included, is its `details["seconds"]`. One that refuses the data has the status
    `bad_input`. Arguments that are not listed here are those of `fit`.

    Args:
        methods: Unless given, those that suit the data.
    """
    fixed = fix_generation(model, fixed or {}, series, generation)
    free, report = listed(free), progress or silent
    methods = methods or suitable(model, series, fixed, free)
    choice = choose(Auto(), model, series, fixed, free, any_kind=False)
    wanted = free + [name for name in choice.free if name == "imports"]
    results = Results()
    for k, method in enumerate(methods):
        name = getattr(method, "name", "")
        stage = part_of(report, k / len(methods), (k + 1) / len(methods), f"{name}: ")
        given, freed, began = fixed, wanted, time.perf_counter()
        if isinstance(method, Method | Exact):  # these have no law of the reports
            given = {n: x for n, x in fixed.items() if n not in ("phi", "theta", "noise")}
            freed = [n for n in free if n in getattr(method, "finds", free)]
        try:
            own: dict[str, Any] = {
                "method": method,
                "fixed": given,
                "free": freed,
                "progress": stage,
            }
            result = comparable(fit(model, series, **own, **options), series)
        except InputError as error:
            problem = Problem(str(error), "bad_input")
            result = Result(series.name, name, series.clock.unit, [problem])
        result.details["seconds"] = time.perf_counter() - began
        results.append(result)
    if all(result.status == "bad_input" for result in results):
        raise InputError(results[0].warnings[0])
    return results
