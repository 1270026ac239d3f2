"""Process-wide settings, and the one place where errors become sentences and exit statuses."""

import gc
import os
import sys
from collections.abc import Sequence
from pathlib import Path

import jax
import platformdirs
import typer

from .._errors import InputError
from ._commands import app
from ._output import say

_INTERRUPTED = 130
# JAX 0.10 then compiles a loop over small arrays as one kernel, as later releases do unasked. It
# makes the Gaussian filter several times faster, but can only be set for a whole process.
_SMALL_LOOPS = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=65536"


def _speed_up_small_loops() -> None:
    flags = os.environ.get("XLA_FLAGS", "")
    if jax.__version_info__ < (0, 12) and "xla_backend_extra_options" not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} {_SMALL_LOOPS}".strip()


def _use_every_core() -> None:
    """JAX takes all cores for one device, and a batch is shared out by device."""
    if "JAX_NUM_CPU_DEVICES" not in os.environ and "device_count" not in os.environ.get(
        "XLA_FLAGS", ""
    ):
        known = hasattr(os, "sched_getaffinity")
        cores = len(os.sched_getaffinity(0)) if known else os.cpu_count() or 1
        jax.config.update("jax_num_cpu_devices", cores)


def tune_process() -> None:
    """Settings that hold for a whole process, and that the library therefore leaves alone."""
    _speed_up_small_loops()
    _use_every_core()
    gc.set_threshold(50_000, 20)  # sweeping JAX's many objects would take a tenth of a batch


def _cache_compilations() -> None:
    if os.environ.get("JAX_COMPILATION_CACHE_DIR") is None:
        folder = Path(os.environ.get("JSIR_CACHE") or platformdirs.user_cache_dir("jsir"))
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError:
            return
        if os.access(folder, os.W_OK):
            jax.config.update("jax_compilation_cache_dir", str(folder))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


def run(arguments: Sequence[str]) -> int:
    """Run one command, and give its exit status."""
    command = typer.main.get_command(app)
    try:
        return command.main(list(arguments) or ["--help"], "jsir", standalone_mode=False) or 0
    except InputError as error:
        say(f"Error: {error}")
    except (KeyboardInterrupt, typer.Abort):
        return _INTERRUPTED
    except Exception as error:
        # Typer does not export the base of its usage errors.
        if not hasattr(error, "format_message"):
            raise
        say(f"Error: {' '.join(error.format_message().split())}")
    return 2


def main() -> None:
    tune_process()
    _cache_compilations()
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="replace")  # not every terminal can show β
    if (status := run(sys.argv[1:])) == _INTERRUPTED:
        say("Interrupted. A batch with option `out` resumes if the same command is run again.")
        os._exit(status)  # Python would wait for the kernels that are running
    sys.exit(status)
