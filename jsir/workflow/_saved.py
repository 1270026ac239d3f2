"""The model, method and series of a result, as they were when it was fitted."""

from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .._types import Array, Params
from ..data import Series, every_stream, first_rows, from_record
from ..likelihoods import Likelihood, run_checked, saved_likelihood
from ..models import Model, described_model, prepare
from ..results import Result


class Restored(NamedTuple):
    model: Model
    method: Likelihood  # bound; for a fit to summaries, the filter that gave its states
    params: Params
    series: Series
    past: Series  # without the blank rows at its end
    noise: float  # the standard deviation of one evaluation of the log-likelihood


def check_restorable(fit: Result, caller: str, verb: str) -> None:
    if not isinstance(fit, Result):
        raise InputError(f"Give {caller} one result, such as jsir.load(folder)[0].")
    if fit.method == "ensemble":
        raise InputError(f"This is a forecast from counts, with no fit to {verb} from.")
    if not fit.parameters:
        raise InputError(f"The fit has no estimates to {verb} from (status {fit.status}).")
    if not fit.setup:
        cause = f"The {fit.method} method has no model of the reports to {verb} from"
        raise InputError(f"{cause}; fit with option `method` at gaussian or particle.")


def series_of(fit: Result) -> Series:
    """As the likelihood saw it: screened, and without any zeros before an outbreak."""
    cases = fit.columns("fitted")["cases"][-len(fit.setup["series"]["times"]) :]
    return from_record(fit.setup["series"], cases, fit.series)


def restored(fit: Result, model: Model | None, method: Likelihood | None, key: Array) -> Restored:
    """A `model` or `method` with the user's own code is checked by the log-likelihood it gives."""
    own = model is not None or method is not None
    if method is not None and getattr(method, "name", None) != fit.method:
        raise InputError(f"The fit is by the {fit.method} method; leave out option `method`.")
    method = method or saved_likelihood(fit.method, fit.setup["method"])
    model = method.adapt(described_model(fit.setup["model"], model))
    series, params = series_of(fit), dict(fit.params)
    blank = np.isnan(np.column_stack([x.rough for x in every_stream(series).values()])).all(axis=1)
    past = first_rows(series, len(series) - int(np.argmin(blank[::-1])))
    given = model.bind(past, params).parameters(past).keys() & fit.parameters.keys() - params.keys()
    params |= {name: fit.parameters[name].estimate for name in given}  # such as the death rate
    if method.summarises and method.guide:
        method, own = method.guide, own and "free" in fit.setup  # or it has the summaries' value
    top, _, method = run_checked(model, params, past, method, key)
    noise = fit.details.get("loglik_se", 1.0) * np.sqrt(fit.details.get("repeats", 1))
    noise *= method.random  # the standard deviation of one filter
    noise += 0.05 * method.hidden_path  # whose fit stops a little short of the path's mode
    if own and fit.loglik is not None and abs(top - fit.loglik) > 1e-3 + 8 * noise + noise**2:
        raise InputError("This is not the model that was fitted; check option `model`.")
    model, params = prepare(model, params, past)
    return Restored(model, method, params, series, past, noise)
