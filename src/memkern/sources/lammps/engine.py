"""LAMMPS's Python module, from the wheel or from a site's own installation."""

import ctypes
import importlib.metadata
from typing import Any

from memkern.base.errors import InputError


def start(arguments: list[str]) -> Any:
    """A LAMMPS instance with these command-line arguments."""
    try:
        return _start(arguments)
    except (ImportError, OSError):
        pass
    try:  # the wheel does not find the MPI library of the mpich wheel by itself
        for file in importlib.metadata.files("mpich") or []:
            if file.name in ("libmpi.so.12", "libmpi.12.dylib"):
                ctypes.CDLL(str(file.locate()), ctypes.RTLD_GLOBAL)
        return _start(arguments)
    except (ImportError, OSError) as error:
        raise InputError(
            f"LAMMPS does not load ({error}). Install 'lammps[mpi]', or load your site's module."
        ) from error


def _start(arguments: list[str]) -> Any:
    from lammps import lammps

    return lammps(cmdargs=["-nocite", "-screen", "none", *arguments])
