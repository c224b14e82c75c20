"""Telling how much of some work is done, and showing that to someone who waits."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from rich.console import Console
    from rich.progress import Progress as Bar

Item = TypeVar("Item")
Progress = Callable[[float], None]  # takes the share that is done

PATIENCE = 3  # seconds before a bar appears


def quiet(share: float) -> None:
    """For work that nobody watches."""


def part(whole: Progress, start: float, end: float) -> Progress:
    return lambda share: whole(start + share * (end - start))


def told(items: Iterable[Item], count: int, progress: Progress) -> Iterator[Item]:
    for done, item in enumerate(items, start=1):
        yield item
        progress(done / count)


def bar(console: "Console") -> "Bar":
    """It leaves nothing behind."""
    from rich import progress

    columns = progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeRemainingColumn()
    stage = progress.TextColumn("{task.description}", markup=False)
    return progress.Progress(
        *columns,
        stage,
        console=console,
        transient=True,
        speed_estimate_period=3600,
        redirect_stdout=False,
        redirect_stderr=False,
    )


@contextmanager
def shown(label: str) -> Iterator[Progress]:
    """In a terminal or a notebook, once the work turns out to be long."""
    started = time.monotonic()
    bars: list[Bar] = []

    def progress(share: float) -> None:
        if not bars and time.monotonic() - started > PATIENCE and ("ipykernel" in sys.modules or sys.stderr.isatty()):
            from rich.console import Console

            bars.append(stack.enter_context(bar(Console(stderr=True))))
            bars[0].add_task(label, total=1)
        for each in bars:
            each.update(each.task_ids[0], completed=share)

    with ExitStack() as stack:
        yield progress
