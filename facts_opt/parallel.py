"""Independent work spread over processes (joblib) or a Dask cluster. The order of the results is kept."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future, wait
from contextlib import contextmanager
from types import TracebackType
from typing import Any, Self, TypeVar

from facts_opt.errors import FactsOptError, InputError

Item = TypeVar("Item")
Result = TypeVar("Result")
CONNECT_SECONDS, WORKER_SECONDS = 10, 30


class Workers:
    """`jobs` local processes, one per core if None; or the workers of the Dask scheduler at an address."""

    def __init__(self, jobs: int | None = 1, scheduler: str | None = None) -> None:
        self.jobs = -1 if jobs is None else jobs
        self.client = None if scheduler is None else _connect(scheduler)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        if self.client is not None:
            self.client.close()

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Results come as they are ready. Work that is left when the iterator is dropped is cancelled."""
        items = list(items)
        if self.client is not None:
            from distributed import KilledWorker

            # Arguments travel inside the tasks. Scattered data would be lost with a worker; a task is rerun.
            futures = [self.client.submit(_call, _Task(function, item), pure=False) for item in items]
            with _explaining(KilledWorker):
                yield from (future.result() for future in futures)
        elif self.jobs == 1 or len(items) < 2:
            yield from map(function, items)
        else:
            from joblib import Parallel, delayed, parallel_config

            warnings.filterwarnings("ignore", r"\d+ tasks", module="joblib")  # about cancelled work
            with _explaining(BrokenExecutor):
                start = {"initializer": _serve_parent, "initargs": (os.getpid(),)}
                with parallel_config("loky", inner_max_num_threads=1, **start):
                    pool = Parallel(self.jobs, return_as="generator", max_nbytes=None)
                    results = pool(delayed(function)(item) for item in items)
                yield from results


class _Task:
    """Opaque to Dask, which would otherwise take tuples and dataclasses apart."""

    def __init__(self, function: Callable[[Any], Any], item: Any) -> None:
        self.function, self.item = function, item


def _call(task: _Task) -> Any:
    return task.function(task.item)


@contextmanager
def _explaining(death: type[Exception]) -> Iterator[None]:
    try:
        yield
    except death as error:
        raise FactsOptError(
            "a worker process died, perhaps for lack of memory; try fewer jobs (place can --resume)"
        ) from error


def _serve_parent(parent: int) -> None:
    """Ctrl-C is the parent's to handle. If the parent is killed, its workers end too."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # elsewhere an orphan keeps its parent's number
        threading.Thread(target=watch, daemon=True).start()


def interruptibly(work: Callable[[], Result]) -> Result:
    """Run native code, which must release the GIL, in a thread. Ctrl-C then need not wait for its end."""
    outcome: Future[Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    while not wait([outcome], timeout=0.2).done:  # an endless wait can miss a signal
        pass
    return outcome.result()


def _connect(address: str) -> Any:
    try:
        from distributed import Client
        from distributed.comm import get_address_host_port
    except ImportError as error:
        raise InputError('a scheduler needs Dask: install facts-opt with its "dask" extra') from error
    try:
        get_address_host_port(address)  # a Client that is left half built prints a traceback
    except ValueError as error:
        raise InputError(f'"{address}" is not an address such as tcp://HOST:8786 ({error})') from error
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, TypeError, ValueError) as error:  # TypeError: Dask has no TLS settings
        raise InputError(f"no Dask scheduler answers at {address} ({error})") from error
    try:
        client.wait_for_workers(1, timeout=WORKER_SECONDS)
    except TimeoutError as error:
        client.close()
        raise InputError(f"the Dask scheduler at {address} has no workers") from error
    return client
