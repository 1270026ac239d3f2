"""Timing one piece of work in a fresh process on one core."""

import json
import multiprocessing
import os
import platform
import re
import shutil
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from statistics import mean, median

CORES = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_setaffinity") else []
PEERS = Path(__file__).parent / "peers"
DATA = Path(os.environ.get("JSIR_SHARED", Path(__file__).parents[2] / "shared")) / "data"


@dataclass
class Timing:
    first: float  # seconds for the first call, which builds and compiles
    seconds: list[float]  # for each later call
    values: list  # the answers
    version: str = ""
    megabytes: float | None = None  # the process's peak
    compiling: float | None = None  # of `first`, the seconds in XLA's compiler

    @property
    def steady(self):
        return median(self.seconds)

    @property
    def tracing(self):
        """The rest of what the first call takes beyond a later one."""
        return max(self.first - self.steady - self.compiling, 0.0)


class Report:
    """Prints timings and checks as they come, and keeps them."""

    def __init__(self):
        self.timings, self.checks, self.curves = {}, [], {}

    def add(self, name, timing):
        self.timings[name] = timing and vars(timing)
        if timing is None:
            print(f"{name:<52} absent", flush=True)
            return None
        memory = "" if timing.megabytes is None else f"{timing.megabytes:6.0f} MB"
        first = f"first call {timing.first:6.1f} s"
        if timing.compiling:
            first = f"tracing {timing.tracing:4.1f} s, compiling {timing.compiling:4.1f} s"
            self.timings[name] = vars(timing) | {"tracing": timing.tracing}
        steady = f"{timing.steady * 1e3:10.2f} ms"
        print(f"{name:<52} {steady}, {first:<32} {memory} {timing.version}", flush=True)
        return timing

    def curve(self, axis, work, timings):
        """How time and memory grow. `timings` are by size."""
        for size, timing in timings.items():
            self.add(f"{work}, {size:,} {axis}", timing)
        points = {size: (timing.steady, timing.megabytes) for size, timing in timings.items()}
        self.curves.setdefault(axis, {})[work] = points

    def check(self, name, value, least=None, most=None):
        met = bool((least is None or value >= least) and (most is None or value <= most))
        target = f"at least {least:g}" if least is not None else ""
        target = f"at most {most:.3g}" if most is not None else target
        self.checks.append({"name": name, "value": float(value), "target": target, "met": met})
        verdict = f"({target}: {'met' if met else 'MISSED'})" if target else ""
        print(f"  {name:<62} {value:10.3g} {verdict}", flush=True)


def pin():
    """This process and its children get one core."""
    if CORES:
        os.sched_setaffinity(0, CORES[-1:])
    else:
        print("This system cannot hold a process to one core, so the ratios are not comparable.")


def machine():
    listing = Path("/proc/cpuinfo")
    found = listing.exists() and re.search(r"model name\s*: (.*)", listing.read_text())
    return found[1] if found else platform.processor()


def _peak_megabytes():
    """Not from `getrusage`, whose figure a child inherits from its parent."""
    status = Path("/proc/self/status")
    return (
        int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) / 1024 if status.exists() else None
    )


def _time(prepare, arguments, runs):
    version, run = prepare(*arguments)
    seconds, values, compiling = [], [], []

    def listen(event, duration, **_):
        if event.endswith("backend_compile_duration") and not seconds:
            compiling.append(duration)

    if jax := sys.modules.get("jax"):
        jax.monitoring.register_event_duration_secs_listener(listen)
    for seed in range(runs + 1):
        start = time.perf_counter()
        values.append(run(seed))
        seconds.append(time.perf_counter() - start)
    return Timing(seconds[0], seconds[1:], values, version, _peak_megabytes(), sum(compiling))


def _growth(prepare, base, larger, turns):
    works = [prepare(*arguments)[1] for arguments in (base, larger)]

    def seconds(work, calls):
        start = time.perf_counter()
        for seed in range(calls):
            work(seed)
        return (time.perf_counter() - start) / calls

    for work in works:
        work(0)  # to compile
    return median(seconds(works[1], 1) / seconds(works[0], 10) for _ in range(turns))


def _apart(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def in_python(prepare, *arguments, runs):
    """`prepare(*arguments)` gives a version and a function from a seed to an answer."""
    return _apart(_time, prepare, arguments, runs)


def growth(prepare, base, larger, turns=7):
    """The ratio of two times, taken in turns because the machine's speed drifts."""
    return _apart(_growth, prepare, base, larger, turns)


_work = {}


def _prepare_on(cores, prepare, arguments):
    if cores:
        os.sched_setaffinity(0, cores)
    _work["run"] = prepare(*arguments)[1]
    _work["run"](0)


def _seconds():
    start = time.perf_counter()
    _work["run"](1)
    return time.perf_counter() - start


def beside(peer, prepare, *arguments, turns):
    """The peer's time over jsir's in each turn, in which `peer()` runs between jsir's runs."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pool.submit(_prepare_on, CORES[-1:], prepare, arguments).result()

        def ours():
            return [pool.submit(_seconds).result() for _ in range(3)]

        runs = [(ours(), peer().steady, ours()) for _ in range(turns)]
    return [theirs / mean(before + after) for before, theirs, after in runs]


def in_turns(ours, peer, turns):
    """The median of a Python peer's time over jsir's. Each is a `prepare` with its arguments."""
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn) as one, ProcessPoolExecutor(1, spawn) as other:
        for pool, (prepare, *arguments) in ((one, ours), (other, peer)):
            pool.submit(_prepare_on, CORES[-1:], prepare, arguments).result()
        runs = [[x.submit(_seconds).result() for x in (one, other, one)] for _ in range(turns)]
    return median(theirs / mean([before, after]) for before, theirs, after in runs)


def two_cores_against_one(prepare, *arguments, runs):
    """The gain in each of several turns, and that of two separate processes, a core each.

    The second is the most that the machine allows: its cores may share caches, or be one.
    """
    spawn = multiprocessing.get_context("spawn")
    with ExitStack() as stack:
        both, *each = pools = [stack.enter_context(ProcessPoolExecutor(1, spawn)) for _ in range(3)]
        shares = zip(pools, (CORES[-2:], CORES[-1:], CORES[-2:-1]), strict=True)
        for future in [p.submit(_prepare_on, cores, prepare, arguments) for p, cores in shares]:
            future.result()

        def seconds(*which):
            return [future.result() for future in [pool.submit(_seconds) for pool in which]]

        turns = [(*seconds(each[0]), *seconds(both), *seconds(*each)) for _ in range(runs)]
    return [one / two for one, two, *_ in turns], [one / a + one / b for one, _, a, b in turns]


def in_command(python, words, folder, cache):
    """The seconds that a command of jsir takes, and what it prints."""
    environment, start = os.environ | {"JSIR_CACHE": str(folder / cache)}, time.perf_counter()
    command = [python, "-m", "jsir", *words.split()]
    done = subprocess.run(command, env=environment, cwd=folder, capture_output=True, check=True)
    return time.perf_counter() - start, done.stdout


def in_r(package, script, *arguments):
    """`None` if the package is not installed. The script prints the fields of a `Timing`."""
    probe = ["Rscript", "-e", f"library({package})"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        return None
    sources = [x for name in ("timing.R", script) for x in ("-e", f"source('{name}')")]
    command = ["Rscript", *sources, *map(str, arguments)]
    output = subprocess.run(
        command, cwd=PEERS, stdout=subprocess.PIPE, text=True, check=True
    ).stdout
    return Timing(**json.loads(output.splitlines()[-1]))
