"""What every job of a workflow does alike: keep a log, tell its progress, and fail in plain words."""

import errno
import gc
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from memkern.base.atomic import StrPath
from memkern.base.errors import InputError
from memkern.base.progress import Progress

QUIET = 10  # seconds between two words of progress
FAILED = "memkern stopped: "


@contextmanager
def reporting(log: StrPath, label: str) -> Iterator[Progress]:
    """Yield a function that takes the share of the work that is done."""
    gc.freeze()  # or every collection, and the exit, would walk through all that was imported
    log = Path(log).absolute()  # a job may change its folder
    log.parent.mkdir(parents=True, exist_ok=True)
    log.write_text("")
    started = told = time.monotonic()

    def say(text: str) -> None:
        print(text, file=sys.stderr, flush=True)
        with open(log, "a", encoding="utf-8") as stream:
            print(text, file=stream)

    def progress(share: float) -> None:
        nonlocal told
        now = time.monotonic()
        if now - told > max(QUIET, (now - started) / 10) and 0 < share < 1:
            told = now
            say(f"{label}: {share:.0%}, about {(now - started) * (1 / share - 1):.0f} s to go")

    try:
        yield progress
    except InputError as error:
        say(f"{FAILED}{error} {error.in_a_study}".rstrip())
        sys.exit(1)
    except Exception as error:
        full = isinstance(error, OSError) and (
            error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) or "No space left" in str(error)
        )
        say(
            f"{FAILED}The disk is full ({error}). Free some space, and run the same command again."
            if full
            else traceback.format_exc()
        )
        sys.exit(1)


@contextmanager
def last_words(log: StrPath, message: str) -> Iterator[None]:
    """Leave a message in the log if the process ends within this block, with no chance to say why."""
    log, line = Path(log), f"{FAILED}{message}\n"
    with log.open("a", encoding="utf-8") as stream:
        stream.write(line)
    try:
        yield
    finally:
        log.write_text(log.read_text(encoding="utf-8").replace(line, ""), encoding="utf-8")


def failures(logs: StrPath, since: float) -> list[str]:
    """What the jobs that failed since then said, each message once."""
    texts = (log.read_text(errors="replace") for log in Path(logs).rglob("*.log") if log.stat().st_mtime >= since - 1)
    return list(dict.fromkeys(text[text.index(FAILED) :].strip() for text in texts if FAILED in text))
