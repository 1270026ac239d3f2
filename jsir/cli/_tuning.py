"""Settings that hold for a whole process, and that the library therefore leaves alone."""

import gc
import os

import jax


def _use_every_core() -> None:
    """JAX takes all cores for one device, and a batch is shared out by device."""
    flags = os.environ.get("XLA_FLAGS", "")
    if "JAX_NUM_CPU_DEVICES" not in os.environ and "device_count" not in flags:
        known = hasattr(os, "sched_getaffinity")
        cores = len(os.sched_getaffinity(0)) if known else os.cpu_count() or 1
        jax.config.update("jax_num_cpu_devices", cores)


def tune_process(batch: bool = False) -> None:
    _use_every_core()
    jax.config.update("jax_traceback_in_locations_limit", 0)  # which only a profiler would read
    if batch:  # for `calls_overlap`; elsewhere the main thread would miss Ctrl-C during a kernel
        jax.config.update("jax_cpu_enable_async_dispatch", False)
    gc.set_threshold(50_000, 20)  # sweeping JAX's many objects would take a tenth of a batch
