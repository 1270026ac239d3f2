import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import OUTBREAK, assert_law, assert_mean
from scipy import stats
from scipy.integrate import solve_ivp

import jsir

TIMES = np.arange(1.0, 13)


def by_scipy(field, start, times):
    solution = solve_ivp(
        field,
        (0, times[-1]),
        start,
        "DOP853",
        np.append(0, times),
        rtol=1e-12,
        atol=1e-12,
        max_step=0.05,
    )
    return solution.y[:-1, 1:], np.diff(solution.y[-1])


def test_ode_with_every_feature():
    p = OUTBREAK | {"sigma": 2.0, "mu": 0.01, "waning": 0.1, "imports": 3.0, "alpha": 0.95}
    p |= {"amplitude": 0.3, "phase": 1.0, "e0": 5.0, "s0": 9e4, "beta": 4.0}

    def field(t, y):
        s, e1, e2, i1, i2, r, _ = y
        beta = 4 * (1 + 0.3 * np.cos(2 * np.pi * (t - 1) / 5))
        new = beta * s * (i1 + i2 + 3) ** 0.95 / 1e5
        gains = np.array([1e3 - new + 0.1 * r, new, 4 * e1, 4 * e2, 2 * i1, 2 * i2])
        return [*(gains - (np.array([0, 4, 4, 2, 2, 0.1]) + 0.01) * y[:-1]), new]

    model = jsir.seir(transmission=jsir.Sinusoid(5), latent_stages=2, infectious_stages=2)
    run = jsir.simulate(model, p, TIMES, key=0, process=jsir.ODE())
    states, counts = by_scipy(field, [9e4, 5, 0, 10, 0, 9985, 0], TIMES)
    np.testing.assert_allclose(run.counts[0], counts, rtol=1e-6)
    np.testing.assert_allclose(run.states["I"][0], states[3] + states[4], rtol=1e-6)
    np.testing.assert_allclose(run.states["R"][0], states[5], rtol=1e-6)


def test_ode_with_steps_uneven_rows_and_changing_demography():
    times, shape = np.array([1, 2.5, 3, 5, 5.7, 8]), np.array([1.5, 0.5, 1.0])
    durations = np.diff(times, prepend=0)
    people, births = 1e5 + 1e3 * times, np.array([100.0, 900, 0, 500, 70, 2000])
    series = jsir.Series(times, np.nan, duration=durations, population=people, births=births)

    def field(t, y):
        row = min(np.searchsorted(times, t), 5)
        new = 2 * shape[int(t / 0.7) % 3] * y[0] * y[1] / np.interp(t, times, people)
        return [births[row] / durations[row] - new - 0.02 * y[0], new - 1.02 * y[1], y[1]]

    model = jsir.sir(transmission=jsir.Periods(2.1, 3), observe="mortality", errors=jsir.Poisson())
    p = {"beta": 2, "shape": shape, "gamma": 1, "mu": 0.02, "s0": 9e4, "i0": 50, "rho": 1}
    run = jsir.simulate(model, p, series, key=0, process=jsir.ODE())
    np.testing.assert_allclose(run.counts[0], by_scipy(field, [9e4, 50, 0], times)[1], rtol=1e-6)


@pytest.mark.parametrize("raw", [False, True])
def test_dwell_time_correction(raw):
    p = OUTBREAK | {"beta": 0.0, "i0": 40.0}
    process = jsir.Hazard(step=0.5, raw_rates=raw)
    run = jsir.simulate(jsir.sir(), p, [1, 2], key=1, process=process, replicates=50_000)
    assert_law(run.states["I"][:, 0], stats.binom(40, np.exp(-1) if raw else 0.25).cdf, 2e-3)


def test_hazard_keeps_whole_people_in_a_vast_population():
    p = OUTBREAK | {"population": 1e10, "i0": 1e6 + 0.5, "waning": 0.1}
    run = jsir.simulate(jsir.sir(), p, TIMES, key=2, replicates=50)
    assert np.all(sum(run.states.values()) == 1e10)
    assert all(np.all(x == np.round(x)) and x.min() >= 0 for x in run.states.values())


def test_hazard_converges_to_the_ode_at_first_order():
    p = OUTBREAK | {"population": 1e10, "i0": 1e8, "mu": 0.05}
    exact = jsir.simulate(jsir.sir(), p, TIMES, key=0, process=jsir.ODE()).counts
    errors = [
        np.abs(
            jsir.simulate(jsir.sir(), p, TIMES, key=0, process=jsir.Hazard(dt)).counts - exact
        ).max()
        for dt in (0.04, 0.02)
    ]
    assert errors[0] / errors[1] == pytest.approx(2, rel=0.1)


def test_environmental_noise_has_its_intensity():
    p = OUTBREAK | {"population": 1e10, "i0": 1e7, "beta": 0.01, "noise": 0.3, "gamma": 0.0}
    run = jsir.simulate(jsir.sir(), p, [1, 2], key=3, replicates=20_000)
    integral = np.log(run.states["I"][:, 1] / 1e7) / (0.01 * 0.999)
    # Steps of finite length lose a share of about β dt/2.
    assert_mean(integral, 2, bias=2e-3)
    assert_mean((integral - 2) ** 2, 2 * 0.09, bias=1e-3)


def test_a_replicate_does_not_depend_on_the_batch():
    few, many = (jsir.simulate(jsir.sir(), OUTBREAK, TIMES, key=4, replicates=n) for n in (3, 40))
    np.testing.assert_array_equal(few.cases, many.cases[:3])
    assert len(np.unique(many.cases, axis=0)) == 40


def test_simulation_maps_over_parameters():
    def total(beta):
        return jsir.simulate(jsir.sir(), OUTBREAK | {"beta": beta}, TIMES, key=5).counts.sum()

    assert jax.vmap(total)(np.array([0.0, 2.0])).tolist() == [0, total(2.0)]


def test_faults_in_the_rates_are_errors():
    with pytest.raises(jsir.InputError, match="longer than the mean stay"):
        jsir.simulate(jsir.sir(), OUTBREAK | {"gamma": 30.0}, TIMES, key=0)
    model = jsir.sir(transmission=jsir.Custom(lambda t, p: p["beta"] * jnp.sqrt(3.05 - t)))
    with pytest.raises(jsir.InputError, match="broke down at time 4"):
        jsir.simulate(model, OUTBREAK, TIMES, key=0)


def _vaccinating(infection=lambda t, x, p: p["beta"] * x["I"] / p["population"]):
    flows = [
        jsir.Flow("S", "I", infection, "infection"),
        jsir.Flow("I", "R", lambda t, x, p: p["gamma"]),
        jsir.Flow("S", "V", lambda t, x, p: jnp.where(t > p["when"], 0.05, 0.0)),
    ]
    return jsir.Model(flows, lambda p: {"S": p["population"] - p["i0"], "I": p["i0"]})


def test_the_ode_crosses_a_jump_in_a_rate_into_an_empty_compartment():
    model, params = _vaccinating(), OUTBREAK | {"beta": 1e-9, "population": 1e9}

    def vaccinated(when):
        run = jsir.simulate(model, params | {"when": when}, TIMES[:4], key=0, process=jsir.ODE())
        return run.states["V"][0, -1]

    starts = np.linspace(2.03, 2.97, 12)
    expected = (1e9 - 10) * -np.expm1(-0.05 * (4 - starts))
    np.testing.assert_allclose(jax.jit(jax.vmap(vaccinated))(starts), expected, rtol=1e-6)


def test_every_row_after_a_failed_solve_is_undefined():
    series, method = jsir.Series(TIMES[:4], [np.nan, 0, 0, 0]), jsir.Trajectory(max_steps=2)
    found = jax.jit(lambda p: jsir.evaluate(jsir.sir(), p, series, method=method))(OUTBREAK)
    assert np.isnan(found.counts).all() and np.isnan(found.loglik)


def test_a_process_that_overdraws_a_compartment_has_no_negative_rate():
    class Leap(jsir.Stepped):
        name = "leap"

        def moves(self, dynamics, draw, rates, dt, people):
            totals = dynamics.in_total(rates, people)
            return [draw.poisson(jnp.maximum(total * dt, 0)) for total in totals]

    model = _vaccinating(lambda t, x, p: p["beta"] * (1 - p["cut"]) * x["I"] / p["population"])
    params = OUTBREAK | {"cut": 0.5, "i0": 3.0, "when": 9.0}
    run = jsir.simulate(model, params, TIMES[:6], key=1, process=Leap(), replicates=500)
    assert run.states["I"].min() < 0 and np.isfinite(run.cases).all()
