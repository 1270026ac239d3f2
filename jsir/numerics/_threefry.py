"""Random bits as plain array operations, which XLA fuses with whatever consumes them.

`jax.random` lowers the same cipher to a loop on CPU, and that loop costs more than a whole draw.
"""

import jax.numpy as jnp
from jax import lax

from .._types import Array

_ROTATIONS = (13, 15, 26, 6, 17, 29, 16, 24)
_PARITY = 0x1BD11BDA


def threefry(key: Array, x0: Array, x1: Array, rounds: int = 13) -> tuple[Array, Array]:
    """Threefry-2x32 of the counter `(x0, x1)`, all in `uint32`.

    Thirteen rounds are the fewest that pass BigCrush (Salmon et al. 2011,
    doi:10.1145/2063384.2063405).
    """
    keys = (key[0], key[1], key[0] ^ key[1] ^ _PARITY)
    x0, x1 = x0 + keys[0], x1 + keys[1]
    for r in range(rounds):
        by = _ROTATIONS[r % 8]
        x0 = x0 + x1
        x1 = ((x1 << by) | (x1 >> (32 - by))) ^ x0
        if r % 4 == 3:
            j = r // 4 + 1
            x0, x1 = x0 + keys[j % 3], x1 + (keys[(j + 1) % 3] + j)
    return x0, x1


def signed_tail(bits: Array) -> Array:
    """A uniform draw as a tail probability up to 1/2: positive for the upper tail, never zero.

    A float32 in (0, 1) resolves only 6e-8 near 1. In this form both tails resolve 5e-10.
    """
    return (lax.bitcast_convert_type(bits, jnp.int32) | 1).astype(jnp.float32) * 2.0**-32


def offspring(seed: Array, k: Array, salt: Array | int = 0) -> Array:
    """The k-th `int32` draw from one random word, at a ninth of the cipher's cost.

    This is the SplitMix construction, a Weyl sequence through MurmurHash3's finaliser. All seeds
    lie on one cycle of 2³², so beyond a few dozen draws each needs a second word as its `salt`.
    """
    x = seed + k * jnp.uint32(0x9E3779B9)
    x = (x ^ (x >> 16)) * jnp.uint32(0x85EBCA6B) + salt
    x = (x ^ (x >> 13)) * jnp.uint32(0xC2B2AE35)
    return lax.bitcast_convert_type(x ^ (x >> 16), jnp.int32)
