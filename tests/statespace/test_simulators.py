"""Each simulator against a law that is known."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import assert_law, assert_mean
from scipy import stats

import jsir

MODEL = jsir.sir(errors=jsir.Binomial())
SMALL = {"beta": 2.0, "gamma": 1.0, "i0": 1.0, "rho": 1.0, "population": 40.0}
TIMES, LANES = np.arange(1, 31), 4000
# Each with the bias in a probability that its step or its samplers allow.
PROCESSES = {
    "gillespie": (jsir.Gillespie(), 0.0),
    "tau-leap": (jsir.TauLeap(), 0.005),
    "poisson": (jsir.PoissonSteps(0.01), 0.01),
    "renewal": (jsir.Renewal(0.05), 0.03),
}


def run(name, replicates=LANES, **changes):
    params = SMALL | changes
    process = PROCESSES[name][0]
    return jsir.simulate(MODEL, params, TIMES, key=1, process=process, replicates=replicates)


def final_size_law(n, r0):
    """The distribution function of the infections caused, by the chain of events."""
    chance, sizes = np.zeros((n, n + 2)), np.zeros(n)
    chance[n - 1, 1] = 1
    for s in range(n - 1, -1, -1):
        infection = r0 * s / (r0 * s + n)
        for i in range(n - s, 0, -1):
            chance[s, i - 1] += chance[s, i] * (1 - infection)
            chance[s - 1, i + 1] += chance[s, i] * infection
        sizes[n - 1 - s] = chance[s, 0]
    return lambda size: np.cumsum(sizes)[size.astype(int)]


@pytest.mark.parametrize("name", ["gillespie", "tau-leap", "poisson"])
@pytest.mark.optimised
def test_final_size_and_early_extinction(name):
    bias = PROCESSES[name][1]
    assert_law(run(name).counts.sum(axis=1), final_size_law(40, 2.0), bias)
    large = run(name, population=2000.0)
    assert_law(large.counts.sum(axis=1), final_size_law(2000, 2.0), bias + 0.003 * (bias > 0))
    assert_mean(large.counts.sum(axis=1) < 200, 1 / 2, bias + 0.002)
    assert min(x.min() for x in large.states.values()) >= 0
    assert np.all(sum(large.states.values()) == 2000)


@pytest.mark.slow
def test_renewal_has_poisson_offspring_and_the_stated_growth():
    """Infectiousness is fixed given the age, so extinction solves q = exp(R0 (q - 1))."""
    sizes = run("renewal", population=1e6, generation_variance=0.25).counts.sum(axis=1)
    assert_mean(sizes < 200, 0.2031879, bias=1e-3)
    early = run("renewal", population=1e12, i0=1e5, generation_variance=0.25).counts
    # Euler-Lotka for a gamma of shape 4; the step is second order.
    assert_mean(np.log(early[:, 9] / early[:, 8]), 4 * (2**0.25 - 1), bias=1e-3)


def test_any_generation_interval():
    process = jsir.Renewal(1, density=lambda age, p: jnp.abs(age - p["wait"]) < 0.5, lags=5)
    params = SMALL | {"wait": 3, "population": 1e9, "i0": 100}
    counts = jsir.simulate(MODEL, params, TIMES[:6], key=0, process=process, replicates=500).counts
    assert_mean(counts, [0, 0, 200, 0, 0, 400])


@pytest.mark.parametrize("name", PROCESSES)
def test_large_populations_follow_the_ode(name):
    size = 2e4 if name == "gillespie" else 1e8
    given = {"population": size, "i0": size / 50}
    exact = jsir.simulate(MODEL, SMALL | given, TIMES, key=0, process=jsir.ODE()).states["S"][0]
    found = run(name, 200 if name == "gillespie" else LANES, **given).states["S"]
    # Steps are first order and leaps second; a finite population lags by about 1/i0.
    bias = {"gillespie": 50 / size, "tau-leap": 1e-3}.get(name, PROCESSES[name][1])
    assert_mean(found / size, exact / size, bias)


def test_gillespie_is_exact_when_beta_varies_within_a_report():
    """Pure infection from a fixed source: each susceptible escapes with chance exp(-∫β)."""
    model = jsir.Model(
        [jsir.Flow("S", "I", lambda t, x, p: p["beta"], "infection")],
        lambda p: {"S": 30.0},
        transmission=jsir.Sinusoid(1.3),
        errors=jsir.Binomial(),
    )
    params, process = {"beta": 0.8, "amplitude": 1.0, "rho": 1.0}, jsir.Gillespie()
    left = jsir.simulate(model, params, [1], key=0, process=process, replicates=20_000).states["S"]
    hazard = 0.8 * (1 + 1.3 / (2 * np.pi) * np.sin(2 * np.pi / 1.3))
    assert_law(left[:, 0], stats.binom(30, np.exp(-hazard)).cdf)


@pytest.mark.parametrize("name", ["gillespie", "tau-leap"])
def test_a_replicate_does_not_depend_on_the_batch(name):
    np.testing.assert_array_equal(run(name, 200).counts, run(name).counts[:200])


@pytest.mark.parametrize("name", ["gillespie", "tau-leap"])
def test_noise_on_beta_has_its_intensity(name):
    """Under gamma noise a susceptible escapes with chance (1 + β noise²)^(-1/noise²)."""
    model = jsir.Model(
        [jsir.Flow("S", "I", lambda t, x, p: p["beta"], "infection")],
        lambda p: {"S": 100.0},
        errors=jsir.Binomial(),
    )
    params, (process, bias) = {"beta": 1.0, "noise": 0.5, "rho": 1.0}, PROCESSES[name]
    left = jsir.simulate(model, params, [1], key=0, process=process, replicates=LANES).states["S"]
    assert_mean(left / 100, 1.25**-4, bias)


def test_jagans_options():
    model = MODEL.replace(transmission=jsir.Sinusoid(10))
    params = SMALL | {"beta": 1.0, "amplitude": 0.5, "population": 1e12, "phase_noise": 0.8}
    process = jsir.TauLeap(persist=True)

    def simulate(**changes):
        given = model, params | {"delay": 2} | changes, TIMES[:8]
        return jsir.simulate(*given, key=0, process=process, replicates=2000)

    alone = simulate(beta=0.3)
    assert alone.states["I"].min() == 1
    assert np.isnan(alone.cases[:, :2]).all()
    np.testing.assert_array_equal(alone.cases[:, 2:], alone.counts[:, :-2])
    # The phase is linear between reports, so its variance is least halfway.
    u = (np.arange(1000) + 0.5) / 1000
    damping = np.exp(-(0.8**2) * (u**2 + (1 - u) ** 2) / 2)
    growth = np.mean(0.5 * np.cos(2 * np.pi * u / 10) * damping)
    assert_mean(np.log(simulate(i0=1e6).states["I"][:, 0] / 1e6), growth, bias=1e-3)


def test_a_bad_lane_fails_alone():
    def total(beta):
        given = MODEL, SMALL | {"beta": beta}, TIMES[:3]
        return jsir.simulate(*given, key=0, process=jsir.Gillespie()).counts.sum()

    assert np.isnan(jax.vmap(total)(jnp.array([2.0, -1.0, 1e30]))).tolist() == [False, True, True]


@pytest.mark.parametrize("raw", [False, True])
def test_the_effects_of_a_step(raw):
    effects, process = jsir.step_effects(2.0, 1.0, 0.5, raw), jsir.Hazard(0.5, raw)
    params, times = SMALL | {"population": 1e12, "i0": 1e6}, np.arange(1, 81) / 2

    def infectious(beta):
        given = MODEL, params | {"beta": beta}, times
        return jsir.simulate(*given, key=0, process=process, replicates=50).states["I"] / 1e6

    assert_mean(np.log(infectious(2.0)[:, 1]), effects.growth_rate)
    leaving = -np.diff(infectious(0.0), prepend=1.0)
    assert_mean(leaving @ times, effects.mean_period)
    assert_mean(leaving @ times**2, effects.mean_period**2 * (1 + effects.variation))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--process poisson --set mu=2", "longer than the mean stay"),
        ("--process renewal --lags 20", "raise --lags"),
        ("--process renewal --set generation_variance=9", "a variance of"),
        ("--set s0=999 --model seir --set sigma=1 --set e0=500", "more than the population"),
        ("--process tau-leap --set phase_noise=0.1", "with a season"),
        ("--process tau-leap --tolerance 2", "--tolerance"),
        ("--process renewal --infectious-stages 2", "without stages"),
        ("--process poisson --set delay=1 --json", None),
    ],
)
def test_the_command(command, options, words):
    base = "simulate --steps 4 --population 1000 --set beta=2 --set gamma=1 --set i0=5"
    status, text, errors = command(f"{base} {options}")
    if words:
        assert status == 2 and words in errors
    else:
        cases = json.loads(text)["simulation"]["cases"]
        assert [count is None for count in cases] == [True, False, False, False]
