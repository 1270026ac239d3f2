"""What a batch asks of a Dask cluster, and what it says when that is lacking."""

import os
import subprocess
import sys
import time
from concurrent.futures import Future, ThreadPoolExecutor
from importlib import metadata

import pytest
from helpers import OUTBREAK

import jsir
from jsir.batch import _cluster
from jsir.batch._job import Hardware
from jsir.workflow import OVER_STACKS

distributed = pytest.importorskip("distributed")
STACK = [jsir.Series(range(1, 5), [20, 71, 160, 490 + k]) for k in range(4)]
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None}


class Client:
    """Its one worker is a thread, which is there while `present()`."""

    def __init__(self, present=lambda: True):
        self.present = present

    def nthreads(self):
        return {"worker": 1} if self.present() else {}

    def get_executor(self, **options):
        executor = ThreadPoolExecutor(1)
        submit = executor.submit
        executor.submit = lambda *call: submit(*call) if self.present() else Future()
        return executor


@pytest.fixture
def sizes(monkeypatch):
    """Of the chunks that are run, in place of their fits."""
    found = []

    def note(context, **options):
        found.append(context.runner.size * len(context.runner.devices))
        context.outcomes.update(enumerate(jsir.Result("", "", None, []) for _ in context.stack))

    monkeypatch.setitem(OVER_STACKS, jsir.sample, note)
    return found


@pytest.mark.parametrize(("accelerated", "size"), [(False, 2), (True, 64)])
def test_chunks_suit_the_workers_devices(sizes, monkeypatch, accelerated, size):
    monkeypatch.setattr(_cluster, "hardware", lambda _: Hardware(accelerated, 1, 1, False))
    jsir.Batch(STACK * 16, scheduler=Client(), memory=100).sample(jsir.sir())
    assert set(sizes) == {size}
    with pytest.raises(jsir.InputError, match="worker has 1 devices, too few for option `devices`"):
        jsir.Batch(STACK, scheduler=Client(), devices=2).sample(jsir.sir())


@pytest.mark.parametrize("name", ["jsir", "jax"])
@pytest.mark.parametrize("late", [False, True])
def test_a_worker_with_another_version_is_refused(sizes, monkeypatch, name, late):
    def version(package, real=metadata.version):
        return "0.0.1" if package == name and (sizes or not late) else real(package)

    monkeypatch.setattr(metadata, "version", version)
    with pytest.raises(jsir.InputError, match=f"worker has {name} 0.0.1, and this machine has"):
        jsir.Batch(STACK, scheduler=Client(), chunk=1).sample(jsir.sir())
    assert len(sizes) == late


def test_the_wait_for_workers_is_told_and_ends(sizes, monkeypatch, caplog):
    said, empty = [], Client(lambda: False)
    with pytest.raises(jsir.InputError, match=r"no workers for 0\.3 s.*option `wait`"):
        jsir.Batch(STACK, scheduler=empty, wait=0.3, progress=lambda *x: said.append(x)).sample(
            jsir.sir()
        )
    assert "Waiting for the cluster's workers" in said[0]
    monkeypatch.setattr(_cluster, "_QUIET_SECONDS", 0)
    with pytest.raises(jsir.InputError, match="option `wait`"):  # they leave after the first chunks
        jsir.Batch(STACK * 8, scheduler=Client(lambda: not sizes), wait=1, chunk=1).sample(
            jsir.sir()
        )
    assert caplog.messages == ["Waiting up to 1 s for Dask workers."]


@pytest.mark.parametrize(
    "options", [{"wait": 0, "scheduler": Client()}, {"wait": 5}, {"format": "parquet"}]
)
def test_options_that_cannot_be_used_are_refused(options):
    with pytest.raises(jsir.InputError, match=f"option `{next(iter(options))}`"):
        jsir.Batch(STACK, **options)


@pytest.mark.slow
def test_only_the_workers_need_jsir(tmp_path):
    (tmp_path / "jsir.py").write_text("raise ImportError('No module named jsir')")
    without = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path)}}
    place = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    place += ["--scheduler-file", str(file := tmp_path / "scheduler.json")]
    started = []

    def start(program, *options, **where):
        command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *place, *options]
        started.append(subprocess.Popen(command, **where))

    def logliks(**options):
        batch = jsir.Batch(STACK, **options)
        return [r.loglik for r in batch.loglik(jsir.sir(), OUTBREAK, method=jsir.Trajectory())]

    try:
        start("scheduler", "--port", "0", **without)
        while not file.exists() and started[0].poll() is None:
            time.sleep(0.1)
        with distributed.Client(scheduler_file=str(file), set_as_default=False) as client:
            with pytest.raises(jsir.InputError, match="no workers for 1 s"):
                logliks(scheduler=client, wait=1)
            start("worker", "--no-nanny", "--nthreads", "1")
            assert logliks(scheduler=client, wait=120) == pytest.approx(logliks())
            start("worker", "--no-nanny", "--nthreads", "1", **without)
            client.wait_for_workers(2, timeout=120)
            with pytest.raises(jsir.InputError, match="worker cannot import jsir"):
                logliks(scheduler=client)
    finally:
        for process in started:
            process.kill()
            process.wait()


@pytest.mark.slow
def test_an_adaptive_cluster_grows_from_nothing():
    with distributed.LocalCluster(n_workers=0, threads_per_worker=1, **LOOPBACK) as cluster:
        cluster.adapt(minimum=0, maximum=1)
        batch = jsir.Batch(STACK, scheduler=cluster.scheduler_address, wait=120)
        assert (
            repr(batch.loglik(jsir.sir(), OUTBREAK, method=jsir.Trajectory())) == "4 series: 4 ok"
        )
