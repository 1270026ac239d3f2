import os

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jsir.numerics import serial


@pytest.mark.skipif(jax.__version_info__ >= (0, 12), reason="it compiles them whole unasked")
@pytest.mark.skipif("small_while" in os.environ.get("XLA_FLAGS", ""), reason="set for all")
def test_only_jsirs_own_loops_are_compiled_whole():
    def loop(x):
        return jax.lax.fori_loop(0, 100, lambda _, x: jnp.sin(x) + x[::-1] / 2, x)

    x = np.linspace(0, 1, 500)
    lowered = jax.jit(loop).lower(x)
    ours, others = lowered.compile(serial(loop).options("cpu")), lowered.compile()
    assert "xla_cpu_small_call" in ours.as_text() and "xla_cpu_small_call" not in others.as_text()
    np.testing.assert_allclose(ours(x), others(x), rtol=1e-12)
