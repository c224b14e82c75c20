"""Work on several cores, with results in the order of one. The inner loops and the FFT release Python's lock."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

MOST = 8  # cores that are taken unasked; each holds the sums of one block

_CORES = ContextVar("cores", default=1)  # a worker starts with none of its parent's, and so works alone


@contextmanager
def using(cores: int | None) -> Iterator[None]:
    """By default, those that this process may run on."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    token = _CORES.set(cores or min(allowed, MOST))
    try:
        yield
    finally:
        _CORES.reset(token)


def mapped(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """As `map`, and only a few items ahead."""
    if (cores := _CORES.get()) == 1:
        yield from map(function, items)
        return
    pool, pending = ThreadPoolExecutor(cores), deque[Future[Result]]()
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > cores:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
