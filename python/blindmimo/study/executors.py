"""Runs tasks in this process, in local processes or on Dask, and yields the results in order.

Every task runs with one BLAS thread, since the thread count changes the order of sums and with
it the last digits of a result.
"""

import gc
import logging
import multiprocessing
import os
import pickle
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from functools import partial
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from .. import __version__
from ..blas import one_blas_thread
from ..errors import InputError, hide_library_warnings

Task = TypeVar("Task")
Result = TypeVar("Result")

TASKS_A_WORKER = 4  # in flight: keeps workers busy behind a slow task, and memory bounded
CONNECT_SECONDS = 10.0  # a scheduler that is up answers well within this
WORKER_WAIT_SECONDS = 60.0  # long enough for a worker to start, or to be restarted


def ordered_map(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    *,
    jobs: int = 1,
    scheduler: str | None = None,
) -> Generator[Result, None, None]:
    """`function(task)` for each task, in order. Closing the generator drops the work under way.

    With a `scheduler` address the tasks run on that Dask cluster, and otherwise in `jobs`
    processes. The function and the tasks must be picklable.
    """
    if scheduler is not None:
        yield from _on_cluster(function, tasks, scheduler)
    elif jobs > 1:
        yield from _in_processes(function, tasks, jobs)
    else:
        with one_blas_thread():
            yield from map(function, tasks)


def check_cluster(scheduler: str) -> None:
    """Refuses an address at which no worker runs a task of this package."""
    list(_on_cluster(abs, [0], scheduler))


def _windowed(
    submit: Callable[[Task], Any], tasks: Iterable[Task], workers: Callable[[], int]
) -> Generator[Any, None, None]:
    """The tasks' futures in order, with a bounded number submitted ahead."""
    pending: deque[Any] = deque()
    for task in tasks:
        pending.append(submit(task))
        while len(pending) >= TASKS_A_WORKER * workers():
            yield pending.popleft()
    while pending:
        yield pending.popleft()


def _in_worker(version: str, function: Callable[[Task], Result], task: Task) -> Result:
    if version != __version__:
        raise ImportError(f"it has version {__version__}, not {version}")
    with one_blas_thread():
        return function(task)


def _follow_parent(lifeline: Connection) -> None:
    """Makes a local worker end, even inside a task, once its parent closes the lifeline."""

    def wait() -> None:
        lifeline.poll(None)
        os._exit(0)

    hide_library_warnings()
    threading.Thread(target=wait, daemon=True).start()


@contextmanager
def _signals_kept() -> Iterator[None]:
    """A process started inside inherits the mask, and leaves the terminal's signals to this one."""
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGHUP})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _in_processes(
    function: Callable[[Task], Result], tasks: Iterable[Task], jobs: int
) -> Generator[Result, None, None]:
    context = multiprocessing.get_context("spawn")  # a fork would copy the locks of BLAS threads
    lifeline, held = context.Pipe(duplex=False)
    with _signals_kept():
        pool = ProcessPoolExecutor(jobs, context, _follow_parent, (lifeline,))

    def submit(task: Task) -> Any:
        with _signals_kept():
            return pool.submit(partial(_in_worker, __version__, function, task))

    others = set(multiprocessing.active_children())
    with lifeline, pool, held:
        try:
            for future in _windowed(submit, tasks, lambda: jobs):
                yield future.result()
        except BrokenProcessPool as error:
            raise InputError(
                f"One of the {jobs} worker processes was killed, perhaps for lack of memory. "
                "Run the command again to resume, with fewer --jobs."
            ) from error
        except (KeyboardInterrupt, GeneratorExit):
            # A worker that is still importing does not watch the lifeline yet.
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()
            raise


@contextmanager
def _muted(name: str) -> Iterator[None]:
    """Holds back a logger, whose tracebacks would bury the one message about the same fault."""
    logger = logging.getLogger(name)
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


def _connect(scheduler: str) -> Any:
    try:
        import distributed
    except ImportError as error:
        raise InputError(
            '--scheduler needs Dask, which is not installed. Run pip install "dask[distributed]".'
        ) from error
    remedy = "Give the address that `dask scheduler` printed, such as tcp://127.0.0.1:8786."
    try:
        distributed.comm.get_address_host_port(scheduler)
    except ValueError as error:
        raise InputError(f"{scheduler!r} is no scheduler's address ({error}). {remedy}") from error
    try:
        return distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        cause = str(error)
    gc.collect()  # closes the half-made client now; at exit it would wait for a thread that is gone
    raise InputError(f"No Dask scheduler answers at {scheduler} ({cause}). {remedy}")


def _on_cluster(
    function: Callable[[Task], Result], tasks: Iterable[Task], scheduler: str
) -> Generator[Result, None, None]:
    client = _connect(scheduler)
    import distributed

    # Dask sends a nested function by value, and the task goes as bytes. So the scheduler needs
    # no copy of this package, and a worker without one raises an ordinary ImportError.
    def unpack_and_run(packed: bytes) -> bytes:
        return pickle.dumps(pickle.loads(packed)())

    def submit(task: Task) -> Any:
        packed = pickle.dumps(partial(_in_worker, __version__, function, task))
        return client.submit(unpack_and_run, packed, pure=False)

    def threads() -> int:
        return sum(client.nthreads().values())

    def result(future: Any) -> Result:
        while True:
            try:
                return pickle.loads(future.result(timeout=WORKER_WAIT_SECONDS))
            except distributed.TimeoutError:
                if future.status == "error":  # the task's own error, not ours
                    raise
                if not threads():
                    raise InputError(
                        f"The scheduler at {scheduler} has no workers. Start some with "
                        f"`dask worker {scheduler}`, and run the command again."
                    ) from None

    with _muted("distributed.client"), client:
        try:
            yield from map(result, _windowed(submit, tasks, lambda: max(1, threads())))
        except ImportError as error:
            raise InputError(
                f"A worker of {scheduler} cannot load this package ({error}). "
                "Install the same version of gr-blindmimo on every worker."
            ) from error
        except distributed.KilledWorker as error:
            raise InputError(
                f"One task ended several workers of {scheduler}, perhaps for lack of memory. "
                "Give each worker more, and run the command again."
            ) from error
        except (distributed.CancelledError, distributed.comm.CommClosedError) as error:
            raise InputError(
                f"The connection to the scheduler at {scheduler} was lost. "
                "Run the command again once it is back."
            ) from error
