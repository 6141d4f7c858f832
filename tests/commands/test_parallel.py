"""The answer is the same on one process, on several, and on a Dask cluster that loses a worker."""

import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

import facts_opt
from facts_opt.parallel import Workers, interruptibly
from facts_opt.placement.costing import Costing

LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


def answer(**options):
    result = facts_opt.place("paper-case4", method="ts", engine="tssa", **options)
    return {**result.to_json(), "search_seconds": None}


@pytest.fixture(scope="module")
def serial():
    return answer(jobs=1)


@contextmanager
def dask(*arguments):
    with subprocess.Popen(
        [sys.executable, "-m", "dask", *arguments, *LOOPBACK], stderr=subprocess.DEVNULL
    ) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture
def scheduler():
    with dask("scheduler", "--port", "0", "--scheduler-file", "scheduler.json") as process:
        while process.poll() is None and not Path("scheduler.json").exists():
            time.sleep(0.1)
        time.sleep(0.2)
        yield json.loads(Path("scheduler.json").read_text())["address"]


def test_two_jobs_give_the_serial_answer(serial):
    assert answer(jobs=2) == serial


def test_a_local_worker_that_dies_gives_a_short_message():
    with pytest.raises(facts_opt.FactsOptError, match="a worker process died"):
        list(Workers(2).map(os._exit, [1, 1]))
    assert list(Workers(2).map(abs, [-1, -2])) == [1, 2]


def test_workers_do_not_outlive_a_killed_parent():
    """They share its standard output, which closes only when the last of them has ended."""
    script = (
        "import os; from facts_opt.parallel import Workers\n"
        "print(*Workers(2).map(abs, [-1, -2]), flush=True); os.kill(os.getpid(), 9)"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=120).stdout == b"1 2\n"


def test_ctrl_c_does_not_wait_for_native_work(request):
    release, ended = threading.Event(), []
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))

    def work():
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        ended.append(release.wait(30))

    with pytest.raises(KeyboardInterrupt):
        interruptibly(work)
    assert not ended
    release.set()
    with pytest.raises(ZeroDivisionError):
        interruptibly(lambda: 1 / 0)


def test_a_cluster_gives_the_serial_answer_also_when_a_worker_is_killed(serial, scheduler, monkeypatch):
    from distributed import Client

    with ExitStack() as stack:
        workers = [
            stack.enter_context(dask("worker", scheduler, "--nthreads", "1", "--no-nanny")) for _ in range(2)
        ]
        with Client(scheduler, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            assert answer(scheduler=scheduler) == serial
            assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

        record = Costing.record

        def record_and_kill(costing, evaluation):
            record(costing, evaluation)
            if len(costing.evaluations) == 4:  # the rest of the first 20 neighbours are under way
                workers[0].kill()

        monkeypatch.setattr(Costing, "record", record_and_kill)
        assert answer(scheduler=scheduler) == serial
        assert workers[0].poll() is not None


def test_a_cluster_with_no_workers_is_refused(run, scheduler, monkeypatch):
    monkeypatch.setattr("facts_opt.parallel.WORKER_SECONDS", 0.2)
    assert "has no workers" in run("place", "paper-case4", "--scheduler", scheduler).err


@pytest.mark.parametrize("address", ["nonsense://", "127.0.0.1", "127.0.0.1:x", ""])
def test_an_address_that_is_none_is_refused(run, address):
    result = run("place", "paper-case4", "--scheduler", address)
    assert result.code == 2
    assert "is not an address such as" in result.err


@pytest.mark.parametrize("scheme", ["tcp", "tls"])
def test_an_address_without_a_scheduler_is_refused(run, scheme, monkeypatch):
    monkeypatch.setattr("facts_opt.parallel.CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours, and not listening
        result = run("place", "paper-case4", "--scheduler", f"{scheme}://127.0.0.1:{closed.getsockname()[1]}")
    assert result.code == 2
    assert "no Dask scheduler answers" in result.err


def test_a_scheduler_without_dask_names_the_extra(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert '"dask" extra' in run("place", "paper-case4", "--scheduler", "nonsense://").err
