"""An ordered, bounded map over this process, local worker processes or a Dask cluster.

Tasks and results are pickled, so a task should name a file and a range, not hold samples. A
task may run twice, when a cluster loses a worker, so it must have no side effect.
"""

import logging
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from typing import Any, TypeVar

from primetone.base._errors import PrimetoneError
from primetone.base._extras import import_extra

MAX_WORKERS = 256
_TASKS_AHEAD = 3
"""How many tasks each worker may be ahead of the reader, which bounds memory."""
_CONNECT_SECONDS = 10
_NO_WORKER_SECONDS = 60

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")


def check_parallel(workers: int, cluster: str | None) -> None:
    """Refuse flags that cannot work, before anything is read or written."""
    if not 1 <= workers <= MAX_WORKERS:
        raise PrimetoneError(f"--workers must be from 1 to {MAX_WORKERS}; got {workers}")
    if cluster is not None:
        if workers > 1:
            raise PrimetoneError("give --workers or --cluster, not both: a cluster has its own")
        import_extra("distributed", "cluster", "--cluster")


def ordered_map(
    function: Callable[[_Task], _Result],
    tasks: Iterable[_Task],
    *,
    workers: int = 1,
    cluster: str | None = None,
) -> Generator[_Result, None, None]:
    """Yield `function(task)` in the order of `tasks`, which are drawn only as needed.

    `function` must be importable by name. Closing the generator cancels what has not started.
    """
    check_parallel(workers, cluster)
    if cluster is not None:
        yield from _on_cluster(function, tasks, cluster)
    elif workers > 1:
        yield from _on_processes(function, tasks, workers)
    else:
        yield from map(function, tasks)


def _submitted_ahead(futures: Iterable[Any], ahead: Callable[[], int]) -> Iterator[Any]:
    """Pass `futures` on in order, each once `ahead()` of them have been submitted."""
    pending: deque[Any] = deque()
    for future in futures:
        pending.append(future)
        while len(pending) >= ahead():
            yield pending.popleft()
    while pending:
        yield pending.popleft()


def _on_processes(
    function: Callable[[_Task], _Result], tasks: Iterable[_Task], workers: int
) -> Iterator[_Result]:
    # Forking a process that has threads (a progress bar, an output) can deadlock.
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _follow_parent)
    try:
        futures = (pool.submit(function, task) for task in tasks)
        for future in _submitted_ahead(futures, lambda: _TASKS_AHEAD * workers):
            yield future.result()
    except BrokenExecutor:
        raise PrimetoneError(
            "a worker process died, perhaps for lack of memory. Try fewer --workers"
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and never outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def exit_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=exit_with_parent, daemon=True).start()


def _on_cluster(
    function: Callable[[_Task], _Result], tasks: Iterable[_Task], address: str
) -> Iterator[_Result]:
    dask = import_extra("distributed", "cluster", "--cluster")
    with _connect(dask, address) as client:
        try:
            futures = (client.submit(_Call(function, task), pure=False) for task in tasks)
            for future in _submitted_ahead(futures, lambda: _TASKS_AHEAD * _threads(client)):
                yield _cluster_result(client, future)
        except FileNotFoundError as error:
            raise PrimetoneError(
                f"a worker of the cluster cannot find {error.filename}. "
                "Every worker needs the file at that path"
            ) from None
        except ModuleNotFoundError as error:
            raise PrimetoneError(
                f"a worker of the cluster lacks {error.name}. Install primetone on every worker"
            ) from None
        except Exception as error:
            lost = (dask.KilledWorker, dask.CancelledError, dask.comm.CommClosedError)
            if client.status == "running" and not isinstance(error, lost):
                raise
            raise PrimetoneError(
                f"the cluster at {address} failed, so the output stops short ({error}). "
                "See the scheduler's log"
            ) from None


def _connect(dask: Any, address: str) -> Any:
    # Dask logs tracebacks for what is raised here anyway.
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    # Its finaliser hangs on a client that failed to start; one that started is closed by `with`.
    client_type = type("Client", (dask.Client,), {"__del__": lambda _: None})
    try:
        return client_type(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise PrimetoneError(
            f"cannot reach a Dask scheduler at {address!r} ({error}). "
            "Give --cluster the address that `dask scheduler` prints, such as tcp://HOST:8786"
        ) from None


class _Call:
    """Hides a task from Dask, which would take its tuples and dataclasses apart."""

    def __init__(self, function: Callable[[Any], Any], task: object) -> None:
        self.function, self.task = function, task

    def __call__(self) -> Any:
        return self.function(self.task)


def _threads(client: Any) -> int:
    return max(1, sum(client.nthreads().values()))


def _cluster_result(client: Any, future: Any) -> Any:
    """Wait as long as the cluster has a worker, or had one a minute ago."""
    deserted = 0
    while deserted < _NO_WORKER_SECONDS:
        try:
            return future.result(timeout=1)
        except TimeoutError:
            deserted = 0 if client.nthreads() else deserted + 1
    raise PrimetoneError(
        f"the cluster has had no worker for {_NO_WORKER_SECONDS} s. "
        f"Start one with: dask worker {client.scheduler.address}"
    )
