"""A parameter's role comes from its place in the model. No kernel is compiled here."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jsir
from jsir import Flow, Parameter, Role
from jsir.models import complete

SERIES = jsir.Series([1, 2, 3, 4], [20, 71, 160, 290])
NAMES = ["own", "shape", "phase", "delay", "noise", "alpha", "sigma", "mu", "theta", "waning"]


def roles(model, names=()):
    return {n: d.role for n, d in model.bind(SERIES, names).parameters(SERIES).items()}


def rate(name):
    return lambda t, x, p: p[name]


def mass_action(t, x, p):
    return p["beta"] * x["I"] / p["population"]


def model(*flows, force=mass_action, into="I", out="R", removal="recovery", seed="seed", **options):
    flows = [Flow("S", into, force, "infection"), Flow("I", out, rate(removal)), *flows]
    return jsir.Model(flows, lambda p: {"S": 1000, "I": p[seed]}, **options)


def power(name):
    return lambda t, x, p: p["beta"] * x["I"] ** p[name] / (x["S"] + x["I"] + x["R"])


PLACES = {
    Role.REMOVAL: lambda name, **more: model(removal=name, **more),
    Role.LATENCY: lambda name, **more: model(Flow("E", "I", rate(name)), into="E", **more),
    Role.WANING: lambda name, **more: model(Flow("R", "S", rate(name)), **more),
    Role.DEATH: lambda name, **more: model(*(Flow(c, None, rate(name)) for c in "SIR"), **more),
    Role.INFECTIOUS: lambda name, **more: model(seed=name, **more),
    Role.EXPONENT: lambda name, **more: model(force=power(name), **more),
    Role.TRANSMISSION: lambda name, **more: model(force=lambda t, x, p: p[name] * x["I"], **more),
    Role.OTHER: lambda name, **more: model(Flow("S", "R", rate(name)), **more),
}


@pytest.mark.parametrize("role", PLACES, ids=lambda role: role.name)
def test_a_declared_name_does_not_change_a_role(role):
    for name in NAMES:
        own = PLACES[role](name, parameters={name: Parameter()})
        assert roles(own, [name])[name] is role, name
        assert own.bind(SERIES, [name]).shape == jsir.Constant()


@pytest.mark.parametrize(
    "build", [jsir.sir, lambda: jsir.seir(latent_stages=2, infectious_stages=3)]
)
def test_declaring_the_usual_names_keeps_their_roles(build):
    usual = roles(build())
    assert Role.OTHER not in usual.values()
    assert roles(build().replace(parameters=dict.fromkeys(usual, Parameter()))) == usual


def test_those_who_only_dilute_the_infectious_are_not_infectious():
    def force(t, x, p):
        return p["beta"] * x["I"] / sum(x.values())

    found = roles(
        model(Flow("E", "I", rate("a")), Flow("R", "S", rate("b")), force=force, into="E")
    )
    assert [found[n] for n in ("a", "recovery", "b")] == [Role.LATENCY, Role.REMOVAL, Role.WANING]


def test_recovery_without_immunity_is_a_removal():
    assert roles(model(out="S"))["recovery"] is Role.REMOVAL


def test_crowding_that_kills_is_no_infection():
    crowding = Flow("I", None, lambda t, x, p: p["crowding"] * x["R"] * 1e-3)
    assert roles(model(crowding))["recovery"] is Role.REMOVAL


@pytest.mark.parametrize(
    "force",
    [
        lambda t, x, p: p["k"] * p["recovery"] * x["I"] / p["population"],
        lambda t, x, p: 0.5 * x["I"] / p["k"],
        lambda t, x, p: p["beta"] * x["I"] * p["k"] * (t > 2).astype(float),
        lambda t, x, p: p["beta"] * x["I"] * p["k"] * p["w"].at[0].set(1.0).sum(),
        lambda t, x, p: p["beta"] * x["I"].astype(jnp.float32) * p["k"] * p.get("absent", 1.0),
    ],
)
def test_an_odd_force_of_infection_gives_no_false_role(force):
    found = roles(model(force=force, parameters={"w": Parameter(size=2)}))
    assert (found["k"], found["w"], found["recovery"]) == (Role.OTHER, Role.OTHER, Role.REMOVAL)
    assert "absent" not in found


def test_a_vector_is_not_taken_for_one_rate():
    flows = [Flow("S", "I", lambda t, x, p: p["b"].sum() * x["I"], "infection")]
    flows.append(Flow("I", "R", lambda t, x, p: p["gamma"][0]))
    vectors = dict.fromkeys(("b", "gamma"), Parameter(size=2))
    found = roles(jsir.Model(flows, lambda p: {"S": 99, "I": 1}, parameters=vectors))
    assert found["b"] is found["gamma"] is Role.OTHER


def test_constants_may_stand_for_rates_and_sizes():
    flows = [Flow("S", "I", lambda t, x, p: 0.1, "infection"), Flow("I", "R", lambda t, x, p: 1)]
    assert list(roles(jsir.Model(flows, lambda p: {"S": 99}))) == ["rho", "phi"]


def test_a_model_may_close_over_a_traced_value():
    def build(scale):
        found = roles(model(force=lambda t, x, p: scale * p["beta"] * p["k"] * x["I"]))
        assert found["recovery"] is Role.REMOVAL

    jax.eval_shape(build, 1.0)


def test_roles_are_the_same_while_tracing():
    def build():
        assert roles(model(force=power("k")))["k"] is Role.EXPONENT

    jax.make_jaxpr(build)()


def test_a_rate_keeps_its_role_when_the_shape_reads_it_too():
    shape = jsir.Custom(lambda t, p: p["R0"] * p["recovery"])
    assert roles(model(transmission=shape))["recovery"] is Role.REMOVAL


def test_deriving_a_quantity_from_the_noise_leaves_it_on():
    own = jsir.sir().replace(derived={"variance": lambda p: p["noise"] ** 2})
    assert own.active_drivers() and roles(own)["noise"] is Role.NOISE


def test_the_shape_of_a_generation_interval_is_not_that_of_beta():
    renewal = jsir.Renewal(density=lambda age, p: age ** p["shape"] * jnp.exp(-age))
    assert renewal.adapt(jsir.sir()).bind(SERIES, ["shape"]).shape == jsir.Constant()


def test_the_data_give_a_death_rate_only_to_a_model_without_its_own():
    series = SERIES.with_columns(population=1000, births=2)
    own = PLACES[Role.DEATH]("death", parameters={"death": Parameter(default=0.5)})
    assert complete(own.bind(series), {}, series)["death"] == 0.5
    for usual in (jsir.sir(), model(Flow("I", None, rate("mu")), removal="gamma")):
        assert np.isclose(complete(usual.bind(series), {}, series)["mu"], 0.002)
