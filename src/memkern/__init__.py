"""From molecular dynamics to a generalized Langevin equation with a position-dependent memory kernel.

The names below are the public interface. Every submodule is private, and may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from memkern.errors import InputError, TrustWarning

if TYPE_CHECKING:
    from memkern.fitting import fit
    from memkern.model import Model, load
    from memkern.reading.files import read
    from memkern.resimulation.api import resimulate

__version__ = "0.1.0"
__all__ = ["InputError", "Model", "TrustWarning", "fit", "load", "read", "resimulate"]

# Imported on first use, because every job of the workflow imports this package and most need little of it.
_HOMES = {
    "fit": "fitting",
    "Model": "model",
    "load": "model",
    "read": "reading.files",
    "resimulate": "resimulation.api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'memkern' has no attribute '{name}'")
    return getattr(importlib.import_module(f"memkern.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
