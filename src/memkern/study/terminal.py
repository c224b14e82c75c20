"""Snakemake behind a progress bar. All that it says goes to a log, and only what matters is shown."""

import re
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from rich.console import Console

from memkern.base import jobs, parallel
from memkern.base.progress import bar

STAGE = re.compile(r"(?:local)?rule (\w+):")
STEPS = re.compile(r"(\d+) of (\d+) steps")
NOISE = re.compile(
    r"\s*$|\s+File \"|\[|Using |Building |Shutting |Exiting |Complete log|Elapsed |\w+Exception|Error in "
)
LINES = 6  # of one failure
TOLD = 8  # lines of progress, at most, where there is no terminal
QUIET = 10  # seconds between two of those, at least


def run(command: Sequence[str], log: Path, summary: Path | None) -> int:
    """The command's exit status. An existing `summary` is shown if there was nothing to do."""
    log.parent.mkdir(parents=True, exist_ok=True)
    with (
        tempfile.TemporaryFile("w+", encoding="utf-8", errors="replace") as out,
        log.open("w", encoding="utf-8") as copy,
    ):
        process = subprocess.Popen(
            command,
            stdout=out,
            stderr=subprocess.PIPE,
            encoding="utf-8",
            errors="replace",
            preexec_fn=parallel.end_with_parent,
        )
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        assert process.stderr
        try:
            _follow(line for line in process.stderr if copy.write(line))
        except KeyboardInterrupt:
            _stop(process)
            print("Interrupted. What was finished is kept: run the same command to go on.", file=sys.stderr)
            return 130
        status = process.wait()
        out.seek(0)
        printed = out.read().lstrip("\n")
    said = log.read_text(encoding="utf-8")
    if status:
        print(*_failures(said.splitlines()), f"All that Snakemake said is in {log}.", sep="\n", file=sys.stderr)
    elif "Nothing to be done" in said:
        printed = "Nothing to be done.\n" + (
            summary.read_text(encoding="utf-8") if summary and summary.exists() else ""
        )
    print(printed or "Done.\n" * (not status), end="")
    return status


def _stop(process: "subprocess.Popen[str]") -> None:
    """A terminal has sent Ctrl-C to Snakemake and its jobs too. Otherwise it is told."""
    try:
        process.communicate(timeout=2)
    except subprocess.TimeoutExpired:
        process.send_signal(signal.SIGINT)
        process.communicate()


def _states(lines: Iterable[str]) -> Iterator[tuple[str, float]]:
    """The stage that began last, and the share of the jobs that is done."""
    stage, share = "starting", 0.0
    for line in lines:
        if found := STAGE.match(line.strip()):
            stage = found[1]
        elif found := STEPS.match(line):
            share = int(found[1]) / int(found[2])
        else:
            continue
        yield stage, share


def _follow(lines: Iterable[str]) -> None:
    console, started = Console(stderr=True), time.monotonic()
    if console.is_terminal:
        with bar(console) as shown:
            task = shown.add_task("starting", total=1)
            for stage, share in _states(lines):
                shown.update(task, description=stage, completed=share)
        return
    told, last = 0, started
    for stage, share in _states(lines):
        if told < int(share * TOLD) and share < 1 and (now := time.monotonic()) - last > QUIET:
            told, last, left = int(share * TOLD), now, (now - started) * (1 / share - 1)
            wait = f"{left:.0f} s" if left < 120 else f"{left / 60:.0f} min"
            print(f"{share:.0%} of the jobs done, now {stage}; about {wait} left", file=sys.stderr, flush=True)


def _failures(lines: list[str]) -> list[str]:
    """memkern's own messages, or else the end of the last traceback and of the output."""
    found: dict[str, str] = {}
    for at, line in enumerate(lines):
        if jobs.FAILED in line:
            following = lines[at + 1 : at + LINES]
            end = next((i for i, each in enumerate(following) if NOISE.match(each) or jobs.FAILED in each), LINES)
            first = line[line.index(jobs.FAILED) :]
            found[first] = "\n".join([first, *following[:end]])
    if found:
        return list(found.values())[:3]
    errors = [line for line in lines if re.match(r"[\w.]*(Error|Exception): \S", line)]
    return list(dict.fromkeys([*errors[:1], *[line for line in lines if not NOISE.match(line)][-LINES:]]))
