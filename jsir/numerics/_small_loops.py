"""A compiler option by which XLA compiles a loop over small arrays as one function.

That makes the gradient of a filter several times faster. JAX 0.12 does it unasked. Before that it
is in a map of options which JAX can set only for a whole process, and so for the user's code too.
"""

from functools import cache, wraps
from typing import Any

import jax

SMALL_LOOPS = "xla_cpu_small_while_loop_byte_threshold"
# The numbers of the fields `executable_build_options`, `debug_options`, and that map.
_PATH = 3, 3, 500


def _varint(n: int) -> bytes:
    return bytes([n]) if n < 128 else bytes([n % 128 + 128]) + _varint(n // 128)


def _field(number: int, content: bytes) -> bytes:
    return _varint(8 * number + 2) + _varint(len(content)) + content


@cache
def allow_small_loops() -> None:
    """Lets JAX take `SMALL_LOOPS` among one program's options. Other programs are as they were."""
    if jax.__version_info__ >= (0, 12):
        return
    from jax._src import compiler

    if not (usual := getattr(compiler, "get_compile_options", None)):
        return  # the option then stays unknown, and is left out

    @wraps(usual)
    def get_compile_options(*arguments: Any, **named: Any) -> Any:
        others = dict(named.get("env_options_overrides") or {})
        if (size := others.pop(SMALL_LOOPS, None)) is None:
            return usual(*arguments, **named)
        options = usual(*arguments, **named | {"env_options_overrides": others})
        entry = _field(1, SMALL_LOOPS.encode()) + _field(2, str(size).encode())
        for number in reversed(_PATH):
            entry = _field(number, entry)
        # Protocol buffers that follow each other are merged.
        return options.ParseFromString(options.SerializeAsString() + entry)

    compiler.get_compile_options = get_compile_options
