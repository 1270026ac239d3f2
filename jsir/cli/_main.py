"""Process-wide settings, and the one place where errors become sentences and exit statuses."""

import errno
import gc
import inspect
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import is_dataclass
from importlib.metadata import version
from typing import Any

import jax
import typer

from .._errors import InputError
from . import _estimate, _inspect, _simulate
from ._cache import cache_compilations
from ._output import invocation, say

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
    flags = os.environ.get("XLA_FLAGS", "")
    if "JAX_NUM_CPU_DEVICES" not in os.environ and "device_count" not in flags:
        known = hasattr(os, "sched_getaffinity")
        cores = len(os.sched_getaffinity(0)) if known else os.cpu_count() or 1
        jax.config.update("jax_num_cpu_devices", cores)


def tune_process(batch: bool = False) -> None:
    """Settings that hold for a whole process, and that the library therefore leaves alone."""
    _speed_up_small_loops()
    _use_every_core()
    if batch:  # for `calls_overlap`; elsewhere the main thread would miss Ctrl-C during a kernel
        jax.config.update("jax_cpu_enable_async_dispatch", False)
    gc.set_threshold(50_000, 20)  # sweeping JAX's many objects would take a tenth of a batch


def _set_encodings() -> None:
    """A file or pipe gets UTF-8, as `--out` does. Windows would give it a code page without β."""
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            chosen = stream.isatty() or os.environ.get("PYTHONIOENCODING")
            reconfigure(encoding=None if chosen else "utf-8", errors="replace")


def _is_group(parameter: inspect.Parameter) -> bool:
    return is_dataclass(parameter.annotation)


def _flat(taker: Callable) -> Iterator[inspect.Parameter]:
    """Its parameters, with each dataclass among them replaced by its fields."""
    for p in inspect.signature(taker).parameters.values():
        yield from _flat(p.annotation) if _is_group(p) else [p]


def _call(taker: Callable, values: Mapping[str, object]) -> Any:
    """Call it with the values of its `_flat` parameters."""
    arguments = {}
    for name, p in inspect.signature(taker).parameters.items():
        arguments[name] = _call(p.annotation, values) if _is_group(p) else values[name]
    return taker(**arguments)


def _grouped(command: Callable[..., int]) -> Callable[..., int]:
    """Options are shared as dataclasses, and Typer is shown their fields."""

    def call(**values: object) -> int:
        return _call(command, values)

    flat = list(_flat(command))
    call.__name__, call.__doc__ = command.__name__, command.__doc__
    call.__annotations__ = {p.name: p.annotation for p in flat}
    signature = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in flat])
    call.__signature__ = signature  # type: ignore[attr-defined]
    return call


def _app() -> typer.Typer:
    app = typer.Typer(
        help="Estimate the transmission rate β(t) and R0 from case counts. Start with demo, or "
        "with inspect and your file.",
        add_completion=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    fitting = _estimate.fit, _estimate.sample, _estimate.loglik, _estimate.compare
    simulating = _simulate.forecast, _simulate.simulate, _simulate.study
    for command in (_estimate.demo, _inspect.inspect, *fitting, *simulating):
        app.command()(_grouped(command))
    return app


def run(arguments: Sequence[str]) -> int:
    """Run one command, and give its exit status."""
    if list(arguments) == ["--version"]:
        print("jsir", version("jsir"))
        return 0
    command = typer.main.get_command(_app())
    invocation.set(list(arguments))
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


def _is_closed_pipe(error: Exception) -> bool:
    """Windows reports one as an invalid argument, which unlike a bad path has no file name."""
    if sys.platform == "win32" and isinstance(error, OSError) and error.errno == errno.EINVAL:
        return error.filename is None
    return isinstance(error, BrokenPipeError)


def _run_without_traceback(arguments: Sequence[str]) -> int:
    try:
        return run(arguments)
    except Exception as error:
        if _is_closed_pipe(error):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0
        if os.environ.get("JSIR_DEBUG"):
            raise
        if isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error):
            say("Error: Memory ran out; use fewer particles, draws, replicates or rows.")
        else:
            detail = f"{type(error).__name__}: {str(error).splitlines()[0] if str(error) else ''}"
            say(f"Error: jsir broke down ({detail}); set JSIR_DEBUG=1 to see where.")
        return 1


def is_batch(arguments: Sequence[str]) -> bool:
    """JAX's settings come before the arguments are parsed."""
    split = any(word.partition("=")[0] == "--by" for word in arguments)
    return split and arguments[0] in ("fit", "sample", "loglik")


def main() -> None:
    if not os.environ.get("JSIR_DEBUG"):
        warnings.simplefilter("ignore")  # the libraries' own; jsir's doubts are in its results
    tune_process(batch := is_batch(sys.argv[1:]))
    cache_compilations()
    _set_encodings()
    if (status := _run_without_traceback(sys.argv[1:])) == _INTERRUPTED:
        say("Interrupted." + batch * " With option `out`, the same command resumes the batch.")
        os._exit(status)  # Python would wait for the kernels that are running
    sys.exit(status)
