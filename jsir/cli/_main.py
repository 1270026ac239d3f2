"""The one place where errors become sentences and exit statuses."""

import errno
import gc
import inspect
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import is_dataclass
from functools import partial
from importlib import import_module
from typing import Any

import typer

from .._errors import InputError
from ._commands import COMMANDS
from ._console import invocation, say

_INTERRUPTED = 130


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


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Imports make many objects and no garbage, and looking for it takes a fifth of their time."""
    was = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was:
            gc.enable()


def _command(options: type, module: str, prepare: Callable[[], object]) -> Callable[..., int]:
    """Options are shared as dataclasses, and Typer is shown their fields."""
    name = options.__name__.lower()

    def call(**values: object) -> int:
        with _without_collecting():
            function = getattr(import_module(f".{module}", __package__), name)
        if "jax" in sys.modules:
            prepare()
        return function(_call(options, values))

    flat = list(_flat(options))
    call.__name__, call.__doc__ = name, options.__doc__
    call.__annotations__ = {p.name: p.annotation for p in flat}
    signature = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in flat])
    call.__signature__ = signature  # type: ignore[attr-defined]
    return call


def _app(prepare: Callable[[], object] = tuple) -> typer.Typer:
    app = typer.Typer(
        help="Estimate the transmission rate β(t) and R0 from case counts. Start with demo, or "
        "with inspect and your file.",
        add_completion=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for options, module in COMMANDS.items():
        app.command()(_command(options, module, prepare))
    return app


def run(arguments: Sequence[str], prepare: Callable[[], object] = tuple) -> int:
    """Run one command, and give its exit status. `prepare` comes before any work with JAX."""
    if list(arguments) == ["--version"]:
        print("jsir", import_module("importlib.metadata").version("jsir"))
        return 0
    command = typer.main.get_command(_app(prepare))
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


def _run_without_traceback(arguments: Sequence[str], batch: bool) -> int:
    try:
        return run(arguments, partial(_prepare, batch))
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
    split = any(word.partition("=")[0] == "--by" for word in arguments)
    return split and arguments[0] in ("fit", "sample", "loglik")


def _prepare(batch: bool) -> None:
    from ..workflow import use_cache
    from ._tuning import tune_process

    tune_process(batch)
    gc.freeze()
    with suppress(InputError):  # it works without one
        use_cache()


def main() -> None:
    if not os.environ.get("JSIR_DEBUG"):
        warnings.simplefilter("ignore")  # the libraries' own; jsir's doubts are in its results
    batch = is_batch(sys.argv[1:])
    _set_encodings()
    if (status := _run_without_traceback(sys.argv[1:], batch)) == _INTERRUPTED:
        say("Interrupted." + batch * " With option `out`, the same command resumes the batch.")
        os._exit(status)  # Python would wait for the kernels that are running
    gc.freeze()  # or Python would take half a second to sweep what it is about to leave
    sys.exit(status)
