"""Several methods on one series, in the same units."""

import time
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

from .._copies import updated
from .._errors import InputError
from .._types import Params, Progress
from ..data import Series, is_law
from ..likelihoods import Exact, Gaussian, Laplace, Likelihood, Particle, Trajectory
from ..models import Model, Role, fix_generation, outline_of, stages
from ..outline import Given, is_recurrent
from ..reconstruction import SI, TSIR, Gradient, Method, comparable
from ..results import Problem, Result, Results
from ._choice import Auto, Estimator, choose
from ._disagreement import disagreements
from ._evidence import weigh
from ._fit import fit
from ._groups import part_of, silent
from ._plan import listed


def suitable(
    model: Model,
    series: Series,
    fixed: Params,
    free: list[str],
    generation: float | str | None = None,
    one: bool = False,
) -> list[Estimator]:
    """The methods for these data; or `one` likelihood, by which to compare models."""
    if is_law(generation) or model.drifts or model.drifting_stream is not None:
        return [Laplace()] if one else [Laplace(), Particle()]
    fixed = fix_generation(model, fixed, series, generation)
    given, known = (
        Given.of(outline_of(model, series), series, fixed, names) for names in (free, [])
    )
    methods: list[Estimator] = [first := choose(Auto(), model, series, given, not one).method]
    if one:
        return methods
    if not is_recurrent(series, given):
        methods += [Trajectory(), Gaussian(), Particle()]
    elif first.name == Particle().name:
        methods.append(Gaussian())
    scaled = known.replenished or Role.REPORTING in known.on
    if (
        given.model.can_be_reconstructed
        and "gamma" in fixed
        and scaled
        and not (series.streams or series.groups)
    ):
        methods += [SI(), TSIR(), Gradient()] if stages(model) == ((), ("I",)) else [SI()]
    return list({method.name: method for method in methods}.values())


def compare(
    model: Model | Mapping[str, Model],
    series: Series,
    *,
    methods: Sequence[Auto | Likelihood | Method] | None = None,
    fixed: Params | None = None,
    free: Iterable[str] = (),
    generation: float | str | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Results:
    """Fit one series by several methods or models, for `to_pandas()` and `plot()` to compare.

    Each β is a rate per unit of time, so TSIR's is corrected as its R0 is. One that refuses the
    data has the status `bad_input`. Each result's `details` has its `seconds`, compiling included.
    With a likelihood it has its `aic`, and `benchmarks` has that of two models that know nothing of
    epidemics. Where intervals for R0 do not meet, `disagreements` says so, with the likely cause.

    Args:
        model: The model, or several by name. Each takes those of the parameters that it has.
        series: The reports.
        methods: Unless given, those that suit the data; for several models, one likelihood.
        fixed: Parameters whose values are known.
        free: Names of further parameters to estimate.
        generation: The mean generation interval, such as "13d", or its law.
        progress: Called with what is being done and the share that is finished.
        **options: The other options of `fit`.

    Returns:
        A result for each model and method.

    Examples:
        >>> import jsir
        >>> cases = [6, 21, 52, 160, 390, 1100, 2900, 6100, 11000, 13000, 9800, 5900]
        >>> known, series = {"gamma": 1.0, "population": 1e5}, jsir.Series(range(1, 13), cases)
        >>> methods = [jsir.Trajectory(), jsir.SI()]
        >>> [r.status for r in jsir.compare(jsir.sir(), series, fixed=known, methods=methods)]
        ['ok', 'bad_input']
    """
    models = dict(model) if isinstance(model, Mapping) else {"": model}
    if not models or not all(isinstance(x, Model) for x in models.values()):
        raise InputError('Give compare a model, or several as {"sir": jsir.sir(), ...}.')
    fixed, free, results = dict(fixed or {}), listed(free), Results()
    names = {name: _names(x, series, [*fixed, *free]) for name, x in models.items()}
    plans = {}
    for name, own in models.items():  # all are checked before any is fitted
        others = set().union(*names.values()) - names[name]
        given = _without(fixed, others), [n for n in free if n not in others], generation
        start = getattr(options.get("start"), "params", options.get("start"))
        more = options | ({"start": _without(start, others)} if start else {})
        try:
            fix_generation(own, given[0], series, generation)
            plans[name] = (
                own,
                series,
                methods or suitable(own, series, *given, len(models) > 1),
                *given,
                more,
            )
        except InputError as error:
            raise InputError(f"{name}: {error}" if name else str(error)) from None
    for k, (name, plan) in enumerate(plans.items()):
        share = k / len(plans), (k + 1) / len(plans)
        for result in _by_each(*plan, part_of(progress or silent, *share, name and f"{name}, ")):
            result.details.update({"model": name} if name else {})
            results.append(result)
    if all(result.status == "bad_input" for result in results):
        raise InputError(results[0].warnings[0])
    weigh(results)
    disagreements(results, series)
    return results


def _without(values: Params, names: Collection[str]) -> dict:
    return {name: x for name, x in values.items() if name not in names}


def _names(model: Model, series: Series, given: Collection[str]) -> set[str]:
    """The parameters that it has, once these are given."""
    return set(model.bind(series, given).parameters(updated(series, columns={})))


def _by_each(
    model: Model,
    series: Series,
    methods: Sequence[Auto | Estimator],
    stated: Params,
    free: list[str],
    generation: float | str | None,
    options: dict,
    report: Progress,
) -> Iterator[Result]:
    fixed = fix_generation(model, stated, series, generation)
    asked = Given.of(outline_of(model, series), series, fixed, free)
    choice = choose(Auto(), model, series, asked, any_kind=False)
    wanted = free + [name for name in choice.free if name == asked.unset.get(Role.IMPORTS)]
    if is_law(generation):
        fixed, options = dict(stated), options | {"generation": generation}
    for k, method in enumerate(methods):
        name = getattr(method, "name", "")
        stage = part_of(report, k / len(methods), (k + 1) / len(methods), f"{name}: ")
        given, freed, began = fixed, wanted, time.perf_counter()
        if isinstance(method, Method | Exact):  # these have no law of the reports
            given = {
                n: x for n, x in fixed.items() if n not in ("phi", "theta", "noise", "discrepancy")
            }
            freed = [n for n in free if n in getattr(method, "finds", free)]
        try:
            own: dict = {"method": method, "fixed": given, "free": freed, "progress": stage}
            result = comparable(fit(model, series, **own, **options), series)
        except InputError as error:
            problem = Problem(str(error), "bad_input")
            result = Result(series.name, name, series.clock.unit, [problem])
        result.details["seconds"] = time.perf_counter() - began
        yield result
