"""Progress, on standard error."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console

from .._aliases import Progress
from ._console import say

_QUIET_SECONDS, _SILENT_SECONDS = 3.0, 10.0  # the least and most between lines of progress in a log


@contextmanager
def _logged(first: str) -> Iterator[Progress]:
    """A line now and then. While the compiler holds the run up, a thread shows that it is alive."""
    began, done = time.monotonic(), threading.Event()
    latest, shown, said = first, "", began - _QUIET_SECONDS

    def line(text: str, share: float) -> None:
        nonlocal latest, shown, said
        latest = text
        if text != shown and time.monotonic() - said >= _QUIET_SECONDS:
            shown, said = text, time.monotonic()
            say(f"{text}...")

    def beat() -> None:
        nonlocal said
        while not done.wait(1.0):
            if (now := time.monotonic()) - said > _SILENT_SECONDS:
                said = now
                say(f"{latest}... ({now - began:.0f} s)")

    threading.Thread(target=beat, daemon=True).start()
    try:
        yield line
    finally:
        done.set()


@contextmanager
def progress(first: str = "Preparing") -> Iterator[Progress]:
    """A bar on a terminal, and an occasional line elsewhere."""
    console = Console(stderr=True)
    if not console.is_terminal:
        with _logged(first) as report:
            yield report
        return
    text = bars.TextColumn("{task.description}", markup=False)
    columns = bars.SpinnerColumn(), bars.BarColumn(), bars.TimeElapsedColumn(), text
    with bars.Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task(first, total=1.0)
        yield lambda text, share: bar.update(task, description=text, completed=share)
