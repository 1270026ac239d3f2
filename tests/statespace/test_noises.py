import numpy as np
import pytest
from helpers import Z, assert_law, assert_mean, simulated
from scipy import stats

import jsir

DECAY = {"gamma": 0.8, "sd": 0.2, "i0": 1000.0, "rho": 0.5, "phi": 50.0}
STEP, STEPS, REPLICATES = 0.25, 4, 50_000
FAST_DRAWS = 1e-3  # the most by which their distribution function may be off
RATES = {
    "gamma": lambda t, x, p: p["gamma"] * p["w"],
    "normal": lambda t, x, p: p["gamma"] * (1 + p["w"]),
}


def decay(law):
    flow, noises = jsir.Flow("I", None, RATES[law], "removal"), {"w": jsir.Noise("sd", law)}
    return jsir.Model([flow], lambda p: {"I": p["i0"]}, observe="removal", noises=noises)


def at_one(model, params, process):
    """The compartments at time 1, by replicate."""
    run = jsir.simulate(model, params, [1], key=0, process=process, replicates=REPLICATES)
    return {name: np.asarray(x[:, 0]) for name, x in run.states.items()}


def assert_moments(draws, mean, square):
    assert_mean(draws, mean)
    assert_mean((draws - mean) ** 2, square - mean**2)


@pytest.mark.parametrize("law", ["gamma", "normal"])
def test_a_decay_under_euler(law):
    """Each step keeps an independent share, whose two moments are the same for both laws."""
    kept, variance = 1 - 0.8 * STEP, (0.8 * 0.2) ** 2 * STEP
    left = at_one(decay(law), DECAY, jsir.Euler(STEP))["I"]
    assert_moments(left, 1000 * kept**STEPS, 1000**2 * (kept**2 + variance) ** STEPS)


def test_a_decay_under_hazard():
    """Survivors are binomial given the integrated noise, a gamma variable at any step."""
    one, both = ((1 + k * 0.8 * 0.2**2) ** (-1 / 0.2**2) for k in (1, 2))
    left = at_one(decay("gamma"), DECAY, jsir.Hazard(STEP, raw_rates=True))["I"]
    assert_moments(left, 1000 * one, 1000 * one + 1000 * 999 * both)


def test_flows_share_a_noise_only_by_its_name():
    def arrivals(target, name, rate):
        return jsir.Flow(None, target, lambda t, x, p: rate * p[name])

    flows = [arrivals("A", "v", 1), arrivals("B", "v", 3), arrivals("C", "w", 1)]
    noises = {"v": jsir.Noise("sd"), "w": jsir.Noise(lambda t, x, p: 2 * p["sd"])}
    model = jsir.Model(flows, lambda p: {}, observe="A", noises=noises)
    x = at_one(model, {"sd": 0.5, "rho": 0.5, "phi": 50.0}, jsir.Euler(STEP))
    np.testing.assert_allclose(x["B"], 3 * x["A"])
    assert_law(x["A"], stats.gamma(4, scale=1 / 4).cdf, STEPS * FAST_DRAWS)
    assert_law(x["C"], stats.expon.cdf, STEPS * FAST_DRAWS)
    assert_mean((x["A"] - 1) * (x["C"] - 1), 0)


def test_a_normal_noise_turns_a_flow_round_but_takes_no_more_than_there_is():
    model = jsir.Model(
        [jsir.Flow("A", "B", lambda t, x, p: p["w"])],
        lambda p: {"A": 100.0, "B": 50.0},
        observe="B",
        noises={"w": jsir.Noise("sd", "normal")},
    )
    x = at_one(model, {"sd": 1.0, "rho": 0.5, "phi": 50.0}, jsir.Euler(1.0))
    np.testing.assert_allclose(x["A"] + x["B"], 150)
    assert (x["B"].min(), x["B"].max()) == (0, 150)
    assert_law(x["B"], lambda b: np.where(b < 150, stats.norm.cdf(b, 50, 100), 1), FAST_DRAWS)


def test_a_flow_turned_round_takes_only_what_the_other_exits_leave():
    flows = [
        jsir.Flow("A", "B", lambda t, x, p: 1 - p["w"]),
        jsir.Flow("B", "C", lambda t, x, p: 1.0),
    ]
    noises = {"w": jsir.Noise("sd", "normal")}
    model = jsir.Model(flows, lambda p: {"A": 100.0, "B": 50.0}, observe="B", noises=noises)
    x = at_one(model, {"sd": 1.0, "rho": 0.5, "phi": 50.0}, jsir.Euler(0.5))
    np.testing.assert_allclose(sum(x.values()), 150)


def test_both_filters_give_the_exact_likelihood_of_a_gamma_noise():
    """From a vast pool, the events under a gamma noise are negative binomial, as are reports."""
    model = jsir.Model(
        [jsir.Flow("S", "I", lambda t, x, p: p["arrivals"] / 1e9 * p["w"], "infection")],
        lambda p: {"S": 1e9},
        errors=jsir.Binomial(),
        noises={"w": jsir.Noise("sd")},
    )
    params, rows = {"arrivals": 1000.0, "sd": 0.1, "rho": 0.5}, 20
    law = stats.nbinom(1 / 0.1**2, 1 / (1 + 500 * 0.1**2))
    series = jsir.Series(np.arange(1, rows + 1), law.ppf((np.arange(rows) + 0.5) / rows))
    exact = law.logpmf(series.cases).sum()

    method = jsir.Particle(2000, repeats=20, process=jsir.Hazard(STEP))
    particle = jsir.evaluate(model, params, series, method=method, key=0)
    assert abs(particle.loglik - exact) < Z * particle.error
    # The Gaussian filter takes the count as log-normal, whose skewness is 3 sd and not 2 sd. By
    # Edgeworth's expansion that moves a report's log density by sd (z³ - 3 z) / 6.
    z = (series.cases - law.mean()) / law.std()
    gaussian = jsir.evaluate(model, params, series, method=jsir.Gaussian(STEP))
    gaps = np.abs(gaussian.conditional - law.logpmf(series.cases))
    assert gaps.max() < 0.1 * np.abs(z**3 - 3 * z).max() / 6 + 0.1**2


def test_the_filters_agree_where_a_noise_carries_over_between_reports():
    model, params = decay("gamma"), DECAY | {"gamma": 0.3, "i0": 1e5, "phi": 500.0}
    series = simulated(model, params, 10, process=jsir.Hazard(STEP))
    method = jsir.Particle(2000, repeats=20, process=jsir.Hazard(STEP))
    particle = jsir.evaluate(model, params, series, method=method, key=0)
    gaussian = jsir.loglik(model, params, series, method=jsir.Gaussian(STEP))
    assert abs(gaussian - particle.loglik) < 0.5 + Z * particle.error  # as in the benchmarks


@pytest.mark.parametrize(
    ("law", "process", "advice"),
    [
        ("normal", jsir.Hazard(), "euler"),
        ("normal", jsir.PoissonSteps(), "euler"),
        ("normal", jsir.Gillespie(), "euler"),
        ("gamma", jsir.Gillespie(), "hazard"),
        ("gamma", jsir.TauLeap(), "hazard"),
    ],
)
def test_a_process_refuses_a_noise_that_it_cannot_have(law, process, advice):
    with pytest.raises(jsir.InputError, match=f"{law} noise 'w'; use the {advice} process"):
        jsir.simulate(decay(law), DECAY, [1, 2], key=0, process=process)


@pytest.mark.parametrize(
    ("law", "method"), [("normal", jsir.Particle()), ("gamma", jsir.Laplace())]
)
def test_a_likelihood_refuses_a_noise_that_it_cannot_weigh(law, method):
    with pytest.raises(jsir.InputError, match="noise 'w'"):
        jsir.loglik(decay(law), DECAY, jsir.Series([1, 2], [270, 120]), method=method, key=0)


@pytest.mark.parametrize("name", ["gamma", "own"])
def test_a_noise_cannot_have_a_parameters_name(name):
    with pytest.raises(jsir.InputError, match=f"both named '{name}'"):
        decay("gamma").replace(
            noises={name: jsir.Noise("sd")}, parameters={"own": jsir.Parameter()}
        )
