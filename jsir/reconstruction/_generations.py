"""Running a fitted TSIR model, a generation at a time."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax

from .._errors import InputError, check_choice
from .._types import Key, Lanes, Number
from ..data import MAX_CELLS
from ..numerics import Sampler, as_key, kernel
from ..results import Result

_PROCESSES = ("deterministic", "poisson", "negbin")
_State = tuple[Lanes, Lanes]  # S and I


def run_generations(
    table: dict[str, Any], alpha: Number, process: str, lanes: int, key: Key, one_step: bool
) -> tuple[Array, Array]:
    """S and I, by replicate and generation."""

    def step(state: _State, k: Array) -> tuple[_State, _State]:
        if one_step:
            state = jnp.full(lanes, table["S"][k]), jnp.full(lanes, table["I"][k])
        (susceptible, infectious), draw = state, Sampler(key, lanes, k)
        new = table["per_pair"][k] * susceptible * infectious**alpha
        if process == "negbin":  # each case is the start of a birth process
            new = new * draw.gamma(infectious) / jnp.maximum(infectious, 1e-100)
        new = jnp.minimum(new if process == "deterministic" else draw.poisson(new), susceptible)
        state = susceptible + table["births"][k + 1] - new, new
        return state, state

    start = jnp.full(lanes, table["S"][0]), jnp.full(lanes, table["I"][0])
    later = lax.scan(step, start, jnp.arange(len(table["S"]) - 1))[1]
    return jnp.vstack([start[0], later[0]]).T, jnp.vstack([start[1], later[1]]).T


_run = kernel(run_generations)


def simulate_tsir(
    fit: Result,
    *,
    process: str = "negbin",
    one_step: bool = False,
    replicates: int = 1,
    key: Key | int = 0,
) -> pd.DataFrame:
    """Simulate a TSIR fit over its own generations, from its first state and with its births.

    With the symbols of `TSIR`, I[j+1] has the mean b(t[j]) S[j] I[j]^alpha, and is at most S[j].
    Then S[j+1] = S[j] + B[j+1] - I[j+1], with B the births.

    Args:
        fit: A result of the TSIR method.
        process: "deterministic", "poisson", or "negbin" with the number infectious as its size.
        one_step: Start each generation from the reconstructed state, not from the last simulated.
        replicates: How many runs.
        key: A JAX random key, or a seed.

    Returns:
        The columns `replicate`, `time`, `cases` (the infections times `rho`), `S` and `I`.

    Examples:
        >>> import jsir
        >>> series = jsir.Series(range(10), [4, 9, 17, 33, 60, 96, 125, 118, 81, 45])
        >>> known = {"gamma": 1.0, "rho": 1.0, "population": 800}
        >>> fit = jsir.fit(jsir.sir(), series, method=jsir.TSIR(), fixed=known)
        >>> runs = jsir.simulate_tsir(fit, process="poisson", replicates=3)
        >>> len(runs), list(runs)
        (30, ['replicate', 'time', 'cases', 'S', 'I'])
    """
    table = fit.details.get("generations")
    if table is None or not np.isfinite(table["per_pair"]).all():
        raise InputError("Only a TSIR fit that has estimates can be simulated in generations.")
    check_choice("process", process, _PROCESSES)
    if replicates not in range(1, MAX_CELLS // len(table)):
        raise InputError(f"Set option `replicates` from 1 to {MAX_CELLS // len(table) - 1:,}.")
    arrays = {name: table[name].to_numpy() for name in ("S", "I", "per_pair", "births")}
    alpha = np.asarray(fit.parameters["alpha"].estimate)
    susceptible, infectious = _run(arrays, alpha, process, replicates, as_key(key), one_step)
    return pd.DataFrame(
        {
            "replicate": np.repeat(np.arange(1, replicates + 1), len(table)),
            "time": np.tile(table["time"], replicates),
            "cases": np.ravel(infectious * table["rho"].to_numpy()),
            "S": np.ravel(susceptible),
            "I": np.ravel(infectious),
        }
    )
