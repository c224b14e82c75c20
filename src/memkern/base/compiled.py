"""The one way in which inner loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])


def compiled(function: Function) -> Function:
    return _compile(function)


def inner(function: Function) -> Function:
    """For loops that make no arrays. Their views are then not reference-counted, which costs more than short rows."""
    return _compile(function, _nrt=False)


def _compile(function: Function, **more: Any) -> Function:
    options: dict[str, Any] = {"nogil": True, "fastmath": {"contract", "reassoc"}, "error_model": "numpy", **more}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no folder to keep the machine code in
        return cast(Function, numba.njit(**options)(function))
