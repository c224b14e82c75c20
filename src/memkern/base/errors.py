"""What memkern says when something is wrong."""

import difflib
import warnings
from collections.abc import Iterable
from dataclasses import dataclass


class InputError(ValueError):
    """A fault that the user can mend. The message names the file or key, the cause and the cure.

    `in_a_study` adds what only a study file can do about it, and is not shown in Python.
    """

    def __init__(self, message: str, in_a_study: str = "") -> None:
        super().__init__(message)
        self.in_a_study = in_a_study


class MissingTimeStep(InputError):
    """The files do not tell the time between frames."""


class TrustWarning(UserWarning):
    """Raised as a Python warning for each `Finding`."""


@dataclass(frozen=True)
class Finding:
    """A reason not to trust a result: a stable `code`, and a `message` that gives the cure."""

    code: str
    message: str


def warn(findings: Iterable[Finding]) -> None:
    for finding in findings:
        warnings.warn(f"{finding.code}: {finding.message}", TrustWarning, stacklevel=3)


def suggest(word: object, choices: Iterable[str]) -> str:
    """A sentence with the choice nearest to a misspelt word, or with all of them."""
    known = {choice.lower(): choice for choice in choices}
    near = difflib.get_close_matches(str(word).lower(), known, n=1, cutoff=0.55)
    if near:
        return f"Did you mean '{known[near[0]]}'?"
    return f"Choose from: {', '.join(list(known.values())[:30])}."
