"""LAMMPS's log and its YAML tables, as plain tables. All else becomes empty lines, so lines keep their numbers."""

import re
from collections.abc import Iterable, Iterator

from memkern.base.errors import InputError

RECOGNISED = re.compile(rb"(?m)\ALAMMPS \(|^Per MPI rank memory|^Memory usage per proc|^Loop time of|^keywords: \[")
HEADER = re.compile(rb"\s*([A-Za-z][^\s:=]*\s+)*[A-Za-z][^\s:=]*\s*")
CLOCKS = {b"Step", b"Time"}
BEGINS = re.compile(rb"Per MPI rank memory|Memory usage per proc")
COMMAND = re.compile(rb"\s*(?:(minimize)|run)\s|Setting up .*(?:(minimization)|run)")
ROW = re.compile(rb"(?i)\s*[-+]?\d[-+.\denaif\s]*")
YAML = re.compile(rb"(keywords:|\s+-) \[")
BY_STEP = re.compile(rb"-{5,} Step +\d|  \d+:$")


def tables(chunks: Iterable[bytes], path: object) -> Iterator[bytes]:
    """A minimisation's table is left out, as its steps are no time."""
    width, expected, minimising = 0, False, False

    def kept(line: bytes) -> bytes:
        nonlocal width, expected, minimising
        if width and ROW.fullmatch(line):  # rows of another width are statistics, such as SHAKE's
            return line if len(line.split()) == width else b""
        if yaml := YAML.match(line):
            return b"" if minimising else line[yaml.end() :].translate(None, b"'").replace(b",", b" ").rstrip(b" ]")
        if BY_STEP.match(line):
            raise InputError(
                f"{path} has a block of lines for each step, as from LAMMPS's `thermo_style multi` or `mode vector`. "
                "Write the variable on one line a step, with `thermo_style custom` or `mode scalar`."
            )
        if command := COMMAND.match(line):
            minimising = any(command.groups())
        elif BEGINS.match(line) or line.startswith(b"Loop time of"):
            width, expected = 0, not line.startswith(b"Loop")
        elif HEADER.fullmatch(line) and (expected or CLOCKS & set(line.split()[:2])) and b"thermo" not in line:
            width, expected = 0 if minimising else len(line.split()), False
            return line if width else b""
        return b""

    for chunk in chunks:
        *whole, last = chunk.split(b"\n")
        # A last line with no end is left to be judged as any that a killed job leaves.
        yield b"\n".join([*map(kept, whole), last if width and ROW.fullmatch(last) else kept(last)])
