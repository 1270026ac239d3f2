"""Settings that hold for a whole process, and that the library therefore leaves alone."""

import gc
import os

import jax

# JAX 0.10 then compiles a loop over small arrays as one kernel, as later releases do unasked. It
# makes the Gaussian filter several times faster, but can only be set for a whole process.
_SMALL_LOOPS = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=65536"


def _speed_up_small_loops() -> None:
    flags = os.environ.get("XLA_FLAGS", "")
    if jax.__version_info__ < (0, 12) and "xla_backend_extra_options" not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} {_SMALL_LOOPS}".strip()


def _use_every_core() -> None:
    """JAX takes all cores for one device, and a batch is shared out by device."""
    flags = os.environ.get("XLA_FLAGS", "")
    if "JAX_NUM_CPU_DEVICES" not in os.environ and "device_count" not in flags:
        known = hasattr(os, "sched_getaffinity")
        cores = len(os.sched_getaffinity(0)) if known else os.cpu_count() or 1
        jax.config.update("jax_num_cpu_devices", cores)


def tune_process(batch: bool = False) -> None:
    _speed_up_small_loops()
    _use_every_core()
    jax.config.update("jax_traceback_in_locations_limit", 0)  # which only a profiler would read
    if batch:  # for `calls_overlap`; elsewhere the main thread would miss Ctrl-C during a kernel
        jax.config.update("jax_cpu_enable_async_dispatch", False)
    gc.set_threshold(50_000, 20)  # sweeping JAX's many objects would take a tenth of a batch
