"""Groups that infect each other, against equations written out and against single populations."""

import warnings

import jax
import numpy as np
import pytest
from helpers import Z, assert_mean
from scipy.integrate import solve_ivp
from scipy.special import logsumexp

import jsir
from jsir.data import members
from jsir.estimate import implied
from jsir.models import prepare

PEOPLE = np.array([2e5, 4e5, 2.5e5])
CONTACTS = np.array([[9.0, 3.0, 1.0], [1.0, 6.0, 2.0], [0.5, 1.6, 3.0]])
MODEL = jsir.sir(transmission=jsir.Constant())
TRUTH = {"beta": 0.06, "gamma": 0.3, "i0": np.array([200.0, 100, 50]), "phi": 30.0}
TRUTH["rho"] = np.array([0.2, 0.4, 0.6])
TIMES = np.arange(1, 31)


def blank(contacts=CONTACTS, people=PEOPLE):
    each = [jsir.Series(TIMES, np.nan, population=n, name=str(k)) for k, n in enumerate(people)]
    return jsir.Series.of_groups(each, contacts)


def radius(matrix):
    return np.linalg.eigvals(matrix).real.max()


def quietly(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jsir.ResultWarning)
        return jsir.evaluate(*arguments, **options)


def test_the_equations_and_the_next_generation_matrix_are_those_written_out():
    beta, gamma, sigma = np.array([0.05, 0.08, 0.1]), np.array([0.5, 0.3, 0.2]), 0.4
    params, model = TRUTH | {"beta": beta, "gamma": gamma, "sigma": sigma}, jsir.seir()

    def slopes(t, y):
        s, e, i = y.reshape(3, 3)
        infected = s * beta * (CONTACTS @ (i / PEOPLE))
        return np.concatenate([-infected, infected - sigma * e, sigma * e - gamma * i])

    first = np.concatenate([PEOPLE - TRUTH["i0"], np.zeros(3), TRUTH["i0"]])
    s = solve_ivp(slopes, (0, 30), first, t_eval=TIMES, rtol=1e-11, atol=1e-9).y[:3].T
    states = jsir.evaluate(model, params, blank(), method=jsir.Trajectory()).states
    np.testing.assert_allclose(states["S"], s, rtol=1e-7)

    rates, values = implied(*prepare(model, params, blank()), blank(), states, jsir.Trajectory())
    infections = [(left * beta)[:, None] * CONTACTS / PEOPLE for left in (PEOPLE, *s)]
    numbers = [radius(x / gamma) for x in infections]
    np.testing.assert_allclose([values["R0"], *rates["effective"]], numbers, rtol=1e-6)
    stay = sigma * np.eye(3)
    growth = [radius(np.block([[-stay, x], [stay, -np.diag(gamma)]])) for x in infections[1:]]
    np.testing.assert_allclose(rates["growth"], growth, atol=1e-6)


def test_a_users_model_in_groups_that_mix_at_random_is_one_population():
    """It has no β, and divides by the living."""

    def force(t, x, p):
        return p["number"] * p["recovery"] * x["I"] / (x["S"] + x["I"] + x["R"])

    flows = [
        jsir.Flow("S", "I", force, "infection"),
        jsir.Flow("I", "R", lambda t, x, p: p["recovery"]),
    ]
    model = jsir.Model(flows, lambda p: {"S": p["population"] - p["i0"], "I": p["i0"]})
    params, shares = {"recovery": 0.3, "rho": 0.5, "phi": 10.0}, PEOPLE / PEOPLE.sum()
    series, own = blank(np.tile(4 * shares, (3, 1))), params | {"number": 0.5, "i0": 100 * shares}
    whole = params | {"number": 2.0, "i0": 100, "population": PEOPLE.sum()}
    counts = jsir.simulate(model, whole, TIMES, key=1, process=jsir.ODE()).counts[0]
    found = jsir.evaluate(model, own, series, method=jsir.Trajectory())
    np.testing.assert_allclose(found.counts, np.outer(counts, shares), rtol=1e-6)
    rates, values = implied(*prepare(model, own, series), series, found.states, jsir.Trajectory())
    assert values["R0"] == pytest.approx(2.0, rel=1e-4)
    number = 2 * found.states["S"].sum(axis=1) / PEOPLE.sum()
    np.testing.assert_allclose(rates["effective"], number, rtol=1e-6)
    np.testing.assert_allclose(rates["growth"], 0.3 * (number - 1), atol=1e-6)


def test_equal_groups_have_the_numbers_of_one_under_an_exponent():
    series, params = blank(np.full((3, 3), 1 / 3), [1e5] * 3), {"beta": 1.0, "gamma": 0.5}
    params |= {"alpha": 0.9, "i0": 10.0, "rho": 0.5, "phi": 10.0}
    people = {"S": np.full((30, 3), 8e4), "I": np.full((30, 3), 500.0)}
    rates, values = implied(*prepare(MODEL, params, series), series, people)
    np.testing.assert_allclose(rates["effective"], 2 * 0.8 * 500**-0.1)
    assert values["R0"] == pytest.approx(2.0)


def test_what_has_no_groups_refuses_them():
    series = blank().with_cases(np.ones((30, 3)))
    for process in (jsir.Gillespie(), jsir.TauLeap(), jsir.Renewal()):
        with pytest.raises(jsir.InputError, match="process has no groups"):
            jsir.simulate(MODEL, TRUTH, series, key=1, process=process)
    for method in (jsir.SI(), jsir.TSIR(), jsir.Exact()):
        with pytest.raises(jsir.InputError, match="no groups"):
            jsir.fit(MODEL, series, method=method, fixed={"gamma": 0.3})
    for params, words in (
        ({"rho": [0.1, 0.2]}, "3 numbers, one for each group"),
        ({"noise": [0.1, 0.2, 0.3]}, "holds for every group"),
        ({"i0": [1, 1, 3e5]}, r"exceeds the population \(250000"),
    ):
        with pytest.raises(jsir.InputError, match=words):
            jsir.loglik(MODEL, TRUTH | params, series, method=jsir.Gaussian())
    with pytest.raises(jsir.InputError, match="no parameter 'betta' for option `by_group`"):
        jsir.loglik(MODEL.replace(by_group="betta"), TRUTH, series, method=jsir.Gaussian())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "more"),
    [
        (jsir.Trajectory(), {}),
        (jsir.Gaussian(), {"noise": 0.1, "drift": 0.2}),
        (jsir.Laplace(), {"noise": 0.1}),
        (jsir.Laplace(generation="gamma(3.3333333,2)"), {"drift": 0.2}),
    ],
)
def test_groups_that_never_meet_are_separate_series(method, more):
    series = blank(np.diag([9.0, 8.0, 10.0])).with_reporting(delays=[0.2, 0.5, 0.3], imported=2)
    series = series.with_stream("deaths", np.nan, delays=[0, 0.5, 0.5], window=3)
    params = TRUTH | {"rho_deaths": np.array([0.01, 0.02, 0.1]), "phi_deaths": 20.0}
    series = jsir.simulate(MODEL, params, series, key=2).to_stack()[0]
    series = series.with_cases(np.where(np.eye(30, 3, -5), np.nan, series.cases))
    model = jsir.sir().replace(by_group=more.keys() & {"drift"})
    # Before the series all groups grew as the fastest did, so only equals are alike.
    params["beta"] = 0.54 / np.diag(series.contacts) / (1 - TRUTH["i0"] / PEOPLE)
    together = quietly(model, params | more, series, method=method)
    logliks = []
    for k, group in enumerate(members(series)):
        own = {name: x[k] if np.ndim(x) else x for name, x in params.items()}
        own["beta"] *= series.contacts[k, k]
        logliks.append((found := quietly(jsir.sir(), own | more, group, method=method)).conditional)
        np.testing.assert_allclose(together.mean[:, k], found.mean, rtol=1e-6)
    np.testing.assert_allclose(together.conditional, np.sum(logliks, axis=0), rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("more", [{}, {"noise": 0.1}, {"drift": 0.2}])
def test_the_filters_agree(more):
    model, series = jsir.sir(), blank().with_reporting(delays=[0.2, 0.5, 0.3])
    series = jsir.simulate(model, params := TRUTH | more, series, key=3).to_stack()[0]
    found = quietly(model, params, series, method=jsir.Particle(4000, 16), key=1)
    for method in (jsir.Gaussian(), jsir.Laplace()):
        gap = quietly(model, params, series, method=method).loglik - found.loglik
        assert abs(gap) < Z * found.error + 0.5  # as for one group, at these counts


@pytest.mark.slow
def test_simulated_groups_have_the_mean_of_the_steps_and_keep_their_people():
    params = TRUTH | {"i0": np.array([2000.5, 1000.25, 500])}
    runs = jsir.simulate(MODEL, params, blank(), key=4, replicates=400)
    assert np.all(sum(runs.states[name] for name in "SIR") == PEOPLE)
    means = quietly(MODEL, params, blank(), method=jsir.Gaussian()).mean
    assert_mean(runs.cases, means, bias=2e-3 * means)  # the filter is linear about its mean
    fewer = jsir.simulate(MODEL, params, blank(), key=4, replicates=3)
    np.testing.assert_array_equal(fewer.cases, runs.cases[:3])
    apart = np.corrcoef(np.asarray(runs.cases[:, 0]).T)[np.triu_indices(3, 1)]
    assert np.all(np.abs(apart) < Z / 20)


@pytest.mark.slow
def test_blocks_keep_a_filter_of_many_places_steady_and_its_gradient_right():
    contacts = np.eye(24) + 0.002 * np.ones((24, 24))
    params = {"beta": 0.5, "gamma": 0.3, "i0": 100.0, "rho": 0.5, "phi": 200.0}
    series = jsir.simulate(MODEL, params, blank(contacts, [5e4] * 24), key=5).to_stack()[0]

    def loglik(method, key, beta=0.5):
        return jsir.loglik(MODEL, params | {"beta": beta}, series, method=method, key=key)

    keys = jax.random.split(jax.random.key(0), 12)
    blocked, whole = (
        jax.lax.map(lambda key, x=x: loglik(jsir.Particle(1000, blocks=x), key), keys)
        for x in (None, False)
    )
    exact, slope = jax.value_and_grad(lambda x: loglik(jsir.Gaussian(), None, x))(0.5)
    assert blocked.std() < whole.std() / 3
    assert abs(logsumexp(blocked) - np.log(12) - exact) < abs(whole.mean() - exact) / 3
    slopes = jax.lax.map(lambda key: jax.grad(loglik, 2)(jsir.Particle(1000), key, 0.5), keys)
    bend = jax.grad(jax.grad(lambda x: loglik(jsir.Gaussian(), None, x)))(0.5)
    assert_mean(slopes, slope, bias=0.5 * abs(bend) ** 0.5)  # half a standard error of β
