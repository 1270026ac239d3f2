import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import OUTBREAK, assert_mean
from hypothesis import given
from hypothesis import strategies as st

import jsir
from jsir.models import Space, prepare
from jsir.numerics import Sampler, as_key

SERIES = jsir.Series(np.arange(1, 53), 1, time_unit="week")


@pytest.mark.parametrize(
    "shape",
    [jsir.Constant(), jsir.Sinusoid(52), jsir.Seasonal(52), jsir.Smooth(), jsir.Periods(52)],
)
def test_beta_is_the_mean_of_every_shape(shape):
    shape = shape.bind(SERIES)
    p = {"beta": 3.0, "amplitude": 0.4, "phase": 5.0}
    if "shape" in shape.parameters():
        p["shape"] = jnp.asarray(
            np.random.default_rng(0).gamma(2, size=shape.parameters()["shape"].size)
        )
    times = (np.arange(5200) + 0.5) / 100
    assert jax.vmap(lambda t: shape(t, p))(times).mean() == pytest.approx(3.0, rel=1e-6)


def test_the_season_follows_the_calendar():
    dates = np.array([f"{year}-07-01" for year in range(1700, 2100, 50)], "datetime64[D]")
    series = jsir.Series(
        dates,
        1,
        duration=1.0 * np.diff(dates, prepend=dates[0] - np.timedelta64(9, "D")).astype(int),
    )
    shape, p = jsir.Sinusoid().bind(series), {"beta": 1.0, "amplitude": 1.0, "phase": 91.0}
    assert np.abs(shape(series.times, p) - 1).max() < 2 * np.pi * 2 / 365


@given(st.lists(st.floats(-8, 8), min_size=8, max_size=8))
def test_the_unconstrained_scale_round_trips(u):
    domains = {
        "beta": jsir.Parameter(),
        "rho": jsir.Parameter(upper=1),
        "i0": jsir.Parameter(role=jsir.Role.INFECTIOUS),
        "slope": jsir.Parameter(-np.inf, start=0.01),
        "cap": jsir.Parameter(-np.inf, 2),
        "shape": jsir.Parameter(size=4, role=jsir.Role.WEIGHTS),
    }
    space = Space(domains, 100.0)
    params = space.constrain(np.array(u))
    assert 0 < params["i0"] < 100 and params["cap"] < 2
    np.testing.assert_allclose(space.unconstrain(params), u, atol=1e-9)


@pytest.mark.parametrize(
    "law", [jsir.NegativeBinomial(), jsir.Poisson(), jsir.Binomial(), jsir.BetaBinomial()]
)
def test_a_reporting_law_agrees_with_itself(law):
    p, count, y = {"rho": 0.6, "phi": 4.0, "theta": 5.0}, jnp.array(30.0), jnp.arange(600.0)
    mass = np.exp(law.log_prob(y, count, p))
    variance = law.variance(count, p)
    np.testing.assert_allclose([mass.sum(), mass @ y, mass @ (y - 18) ** 2], [1, 18, variance])
    draws = jax.jit(lambda key: law.sample(Sampler(key, 100_000), count, p))(as_key(0))
    assert_mean(draws, 18)
    assert_mean((draws - 18) ** 2, variance)


def test_r0_counts_death_before_and_during_illness():
    p = {"beta": 5.0, "gamma": 1.0, "sigma": 2.0, "mu": 0.1}
    assert dict(jsir.sir().derived)["R0"](p) == pytest.approx(5 / 1.1)
    erlang = dict(jsir.seir(latent_stages=2, infectious_stages=3).derived)["R0"](p)
    assert erlang == pytest.approx(5 * (4 / 4.1) ** 2 * (1 - (3 / 3.1) ** 3) / 0.1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"gama": 1}, "did you mean 'gamma'"),
        ({"rho": 1.2}, "between 0 and 1"),
        ({"beta": -1}, "at least 0"),
        ({"beta": np.nan}, "finite"),
        ({"phi": 0}, "above 0"),
        ({"beta": [1, 2]}, "one number"),
        ({"i0": 2e5}, "exceeds the population"),
    ],
)
def test_bad_parameters_are_refused(change, message):
    with pytest.raises(jsir.InputError, match=message):
        prepare(jsir.sir(), OUTBREAK | change, SERIES)


def test_bad_declarations_are_refused():
    flow = jsir.Flow("S", "I", lambda t, x, p: x["I"], "infection")
    with pytest.raises(jsir.InputError, match="'J', which is no compartment"):
        jsir.Model([jsir.Flow("S", "I", lambda t, x, p: x["J"], "infection")], lambda p: {})
    with pytest.raises(jsir.InputError, match="initial state names 'R'"):
        jsir.Model([flow], lambda p: {"R": 1})
    with pytest.raises(jsir.InputError, match="option `observe`"):
        jsir.Model([flow], lambda p: {}, observe="mortality")
