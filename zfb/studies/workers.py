"""Run a function over many inputs, on all cores or on any executor, in bounded memory."""

import os
import signal
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from typing import Any

from zfb.values import as_count

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]
_MAX_PENDING = 256
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@contextmanager
def mapper(workers: int | None, executor: Executor | None) -> Iterator[Mapper]:
    """Give a `map` that keeps its order. An executor of the caller's is left running."""
    if executor is not None:
        yield lambda function, inputs: _in_order(executor, function, inputs)
        return
    # loky, unlike multiprocessing, can send a model that was defined in a notebook or a script.
    import loky

    count = loky.cpu_count() if workers is None else as_count("workers", workers, 1, most=1024)
    if count == 1:
        yield map
        return
    threads = {name: value for name, value in _ONE_THREAD.items() if name not in os.environ}
    pool = loky.ProcessPoolExecutor(count, initializer=_leave_ctrl_c_to_the_parent, env=threads)
    try:
        yield lambda function, inputs: _in_order(pool, function, inputs, cancel=False)
    finally:
        pool.shutdown(kill_workers=True)


def _leave_ctrl_c_to_the_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _in_order(
    executor: Executor, function: Callable[[Any], Any], inputs: Iterable[Any], cancel: bool = True
) -> Iterator[Any]:
    pending: deque[Future] = deque()
    try:
        for value in inputs:
            pending.append(executor.submit(function, value))
            if len(pending) >= _MAX_PENDING:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending if cancel else ():
            future.cancel()
