import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jsir
from jsir.models import signed_flows

slow = pytest.mark.slow
TIMES = np.arange(1, 9)
PARAMS = {"beta": 2.0, "gamma": 1.0, "i0": 20.0, "rho": 0.7, "phi": 30.0, "population": 1e4}
SERIES = jsir.Series(TIMES, [48, 125, 310, 680, 1180, 1350, 1020, 600])
PROCESSES = [
    jsir.ODE(),
    pytest.param(jsir.Hazard(), marks=slow),
    pytest.param(jsir.PoissonSteps(0.5), marks=slow),
    pytest.param(jsir.Gillespie(), marks=slow),
    pytest.param(jsir.TauLeap(), marks=slow),
]
METHODS = [jsir.Trajectory(), jsir.Gaussian(), jsir.Laplace(), jsir.Particle(200)]


def name(part):
    return part.name


def with_flow(rate, source="I", target="R", **more):
    """SIR and one more flow. From I to R it shares a channel with recovery, whose rate is 1."""
    flows = [
        jsir.Flow("S", "I", lambda t, x, p: p["beta"] * x["I"] / p["population"], "infection"),
        jsir.Flow("I", "R", lambda t, x, p: p["gamma"]),
        jsir.Flow(source, target, rate, "treatment"),
    ]
    return jsir.Model(flows, lambda p: {"S": p["population"] - p["i0"], "I": p["i0"]}, **more)


FALLING = with_flow(lambda t, x, p: 0.02 * (3.5 - t))
DIPPING = with_flow(lambda t, x, p: jnp.where((t > 3.42) & (t < 3.47), -0.1, 0.0))
CROWDED = with_flow(lambda t, x, p: 0.01 * (1 - x["I"] / 300))  # I = 300 near time 2.9
SINKING = jsir.sir(transmission=jsir.Custom(lambda t, p: p["beta"] * (1 - t / 3.5)))


def time_named(message, flow="'treatment' from I to R"):
    return float(re.search(f"flow {flow} is negative at time ([\\d.]+\\d|\\d)", str(message))[1])


def refusal(model, process):
    with pytest.raises(jsir.InputError) as caught:
        jsir.simulate(model, PARAMS, TIMES, key=1, process=process, replicates=3)
    return caught.value


def warning(model, method, params=PARAMS, series=SERIES):
    with pytest.warns(jsir.ResultWarning) as caught:
        assert np.isnan(jsir.loglik(model, params, series, method=method, key=0))
    return caught[0].message


def signed(model, series=SERIES):
    return [flow.name for flow in signed_flows(model.bind(series), series)]


def test_only_a_rate_that_could_be_negative_is_checked():
    for shape in (None, jsir.Sinusoid(52), jsir.Drift(jsir.Seasonal(period=52))):
        assert not signed(jsir.seir(transmission=shape))
    assert not signed(jsir.sir(transmission=jsir.Custom(lambda t, p: p["beta"] * jnp.exp(-t))))
    assert not signed(with_flow(lambda t, x, p: jnp.where(t > 3, p["v"], 0) / (1 + x["I"] ** 2)))
    assert not signed(with_flow(lambda t, x, p: jnp.maximum(1 - t, 0.0)))
    assert signed(FALLING) == signed(DIPPING) == signed(CROWDED) == ["treatment"]
    assert signed(SINKING) == ["infection"]
    wide = {"amplitude": jsir.Parameter(upper=2.0)}
    assert signed(jsir.sir(transmission=jsir.Sinusoid(52)).replace(parameters=wide))
    assert signed(with_flow(lambda t, x, p: p["v"], parameters={"v": jsir.Parameter(-1.0)}))
    assert signed(with_flow(lambda t, x, p: p["v"]), jsir.Series([1, 2], 3, covariates={"v": 1}))


@pytest.mark.parametrize("process", PROCESSES, ids=name)
def test_a_simulation_names_a_negative_rate_within_a_positive_sum(process):
    assert time_named(refusal(FALLING, process)) == pytest.approx(3.5, abs=0.03)


@slow
@pytest.mark.parametrize("process", PROCESSES, ids=name)
def test_a_simulation_names_a_brief_one_and_one_that_the_state_causes(process):
    assert time_named(refusal(DIPPING, process)) == pytest.approx(3.42, abs=0.03)
    assert 2 < time_named(refusal(CROWDED, process)) <= 4.5


@slow
def test_gillespie_names_it_when_no_event_is_left():
    flows = [jsir.Flow("S", "I", lambda t, x, p: 3.5 - x["I"], "infection")]
    model = jsir.Model(flows, lambda p: {"S": 10.0}, errors=jsir.Poisson())
    with pytest.raises(jsir.InputError, match="'infection' from S to I is negative"):
        jsir.simulate(model, {"rho": 1}, [1, 2], key=0, process=jsir.Gillespie())


@slow
@pytest.mark.parametrize("method", METHODS, ids=name)
def test_a_likelihood_names_it(method):
    assert time_named(warning(FALLING, method)) == pytest.approx(3.5, abs=0.03)
    assert time_named(warning(DIPPING, method)) == pytest.approx(3.42, abs=0.03)
    assert 2 < time_named(warning(CROWDED, method)) <= 4


@slow
@pytest.mark.parametrize("method", [jsir.Trajectory(), jsir.Particle(200)], ids=name)
def test_a_bounded_law_does_not_take_it_for_impossible_data(method):
    params = {key: x for key, x in PARAMS.items() if key != "phi"}
    assert time_named(warning(CROWDED.replace(errors=jsir.Binomial()), method, params))


@slow
def test_a_negative_beta_is_named_by_the_methods_that_know_only_sir():
    exact = {key: x for key, x in PARAMS.items() if key not in ("rho", "phi")} | {"gamma": 0.5}
    few = jsir.Series(TIMES, [30, 40, 20, 5, 0, 0, 0, 0])
    messages = [
        refusal(SINKING, jsir.Renewal()),
        warning(SINKING, jsir.Particle(50, process=jsir.Renewal())),
        warning(SINKING, jsir.Laplace(generation="gamma(1,0.5)")),
        warning(SINKING, jsir.Exact(), exact, few),
    ]
    for message in messages:
        assert time_named(message, "'infection' from S to I") == pytest.approx(3.5, abs=0.03)


@slow
def test_under_vmap_only_its_own_lane_fails():
    model = with_flow(lambda t, x, p: 0.01 * (p["end"] - t))

    def loglik(end):
        return jsir.loglik(model, PARAMS | {"end": end}, SERIES, method=jsir.Trajectory())

    values, slopes = jax.vmap(jax.value_and_grad(loglik))(np.array([3.0, 8.0, 9.0]))
    assert np.isnan(values[0]) and np.isfinite(values[1:]).all() and np.isfinite(slopes[1:]).all()


@slow
def test_a_solvers_error_is_not_the_users():
    """The first rate settles at zero, and the second's compartment empties."""
    flows = [
        jsir.Flow(None, "S", lambda t, x, p: 5 * x["S"] * (1 - x["S"] / 1e8), "infection"),
        jsir.Flow("I", "R", lambda t, x, p: 50.0),
        jsir.Flow(None, "R", lambda t, x, p: 2 * x["I"] - x["I"]),
    ]
    model = jsir.Model(flows, lambda p: {"S": 10.0, "I": 1e6}, errors=jsir.Poisson())
    run = jsir.simulate(model, {"rho": 1}, range(1, 60), key=0, process=jsir.ODE())
    assert run.states["S"][0, -1] == pytest.approx(1e8, rel=1e-6)


@slow
@pytest.mark.parametrize("method", METHODS, ids=name)
def test_a_rate_that_begins_at_zero_is_no_fault(method):
    """The immune are those who are in no other compartment."""
    implicit = with_flow(lambda t, x, p: 0.01 * (p["population"] - x["S"] - x["I"]), None, "S")
    explicit = with_flow(lambda t, x, p: 0.01, "R", "S")
    one, other = (
        jsir.loglik(model, PARAMS, SERIES, method=method, key=0) for model in (implicit, explicit)
    )
    assert one == pytest.approx(other, abs=0.5)


@slow
@pytest.mark.parametrize("process", PROCESSES, ids=name)
def test_the_rate_of_an_empty_compartment_does_not_matter(process):
    model = with_flow(lambda t, x, p: 0.1 * (x["V"] - 1), "V", "R")
    assert np.isfinite(jsir.simulate(model, PARAMS, TIMES, key=1, process=process).cases).all()


KNOWN = {key: x for key, x in PARAMS.items() if key != "beta"}


@slow
@pytest.mark.parametrize("method", [*METHODS, pytest.param(None, id="auto")], ids=name)
def test_a_fit_names_it(method):
    fit = jsir.fit(FALLING, SERIES, fixed=KNOWN, method=method)
    assert fit.status != "ok" and time_named(fit.warnings) == pytest.approx(3.5, abs=0.03)


@slow
@pytest.mark.parametrize("method", METHODS, ids=name)
def test_a_sampler_names_it(method):
    try:
        found = jsir.sample(FALLING, SERIES, fixed=KNOWN, method=method, draws=20, warmup=50)
        assert found.status != "ok"
        message = found.warnings
    except jsir.InputError as error:
        message = error
    assert time_named(message) == pytest.approx(3.5, abs=0.03)


@slow
def test_a_fit_that_a_negative_rate_holds_back_says_so():
    model = with_flow(lambda t, x, p: p["v"] - 0.5)
    fixed = PARAMS | {"gamma": 1.4}  # the data want 1
    fit = jsir.fit(model, SERIES, fixed=fixed, method=jsir.Trajectory(), start={"v": 0.6})
    assert fit.status == "on_bound" and time_named(fit.warnings) == 0
    fixed = PARAMS | {"gamma": 0.6}
    fit = jsir.fit(model, SERIES, fixed=fixed, method=jsir.Trajectory(), start={"v": 0.6})
    assert fit.status == "ok"


@slow
def test_a_posterior_that_a_negative_rate_cuts_off_is_not_ok():
    model, fixed = with_flow(lambda t, x, p: p["v"] - 0.5), PARAMS | {"gamma": 1.4}
    found = jsir.sample(
        model, SERIES, fixed=fixed, method=jsir.Trajectory(max_steps=50), start={"v": 0.6}
    )
    assert found.status != "ok", found.warnings


@slow
@pytest.mark.parametrize("method", METHODS, ids=name)
def test_a_forecast_names_one_that_lies_ahead(method):
    model = with_flow(lambda t, x, p: 0.001 * (10.5 - t), transmission=jsir.Constant())
    fit = jsir.fit(model, SERIES, fixed=KNOWN, method=method)
    assert jsir.forecast(fit, 2, draws=20, model=model).status == fit.status == "ok"
    ahead = jsir.forecast(fit, 4, draws=20, model=model)
    assert ahead.status == "numerical_failure"
    assert time_named(ahead.warnings) == pytest.approx(10.5, abs=0.03)
