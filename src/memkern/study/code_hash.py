"""A hash of the code that a script depends on, so that a change of it reruns that stage and no other."""

import ast
import hashlib
from functools import cache
from pathlib import Path

from memkern.base.bundle import PACKAGE


@cache
def _imports(file: Path) -> frozenset[Path]:
    names = set()
    for node in ast.parse(file.read_bytes()).body:
        if isinstance(node, ast.ImportFrom) and node.module:
            names |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
    files = (PACKAGE.joinpath(*name.split(".")[1:]).with_suffix(".py") for name in names if name.startswith("memkern."))
    return frozenset(file for file in files if file.exists())


def code_hash(*files: Path) -> str:
    """Of these files, and of every module of memkern that they import, directly or not."""
    found = list(files)
    for file in found:
        found += _imports(file).difference(found)
    return hashlib.sha256(b"".join(sorted(file.read_bytes() for file in found))).hexdigest()[:16]
