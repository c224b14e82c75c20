"""Read a fixed bias V(x) from a plain table, a grid of PLUMED or a grid of Colvars."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from memkern.base.arrays import Array
from memkern.base.errors import InputError
from memkern.frames.bias import TableBias
from memkern.frames.trajectory import Trajectory
from memkern.frames.trajectory_file import ROW_GROUP
from memkern.sources.files.biases import numbers
from memkern.sources.files.table import Layout, Reporter

MIN_ROWS, MAX_ROWS = 4, 10**6
MIN_INTERVALS, MAX_INTERVALS = 1000, 4000  # of the table of forces that is made from the rows
MAX_RESAMPLING_ERROR = 0.01  # That table must reproduce V to this fraction of its range.
VANISHING_FORCE = 0.02  # The force vanishes at an end of the table if it is below this fraction of the largest.
# A grid of Colvars starts with its number of variables, and then the first one's lower bound, spacing, number of
# points and whether it is periodic.
COLVARS_GRID = re.compile(r"(?m)^#\s*(\d{1,9})\s*\n#\s*\S+\s+(\d+\.?\d*(?:[eE][-+]?\d+)?)\s+(\d{1,9})\s+([01])\s*$")
FREE_ENERGY_FILE = re.compile(r"(?i)\.pmf(\.(gz|bz2|xz|zst))?$|^fes[\W_]")
FREE_ENERGY_COLUMN = re.compile(r"(?i)file\.free|pmf|fes|free.?energy")
OTHER_COLVARS_GRID = re.compile(r"\.z?(grad|count)(\.(gz|bz2|xz|zst))?$")


@dataclass(frozen=True, eq=False)
class Potential:
    """The energies of a bias at rising positions, with what its file says about it."""

    path: Path
    positions: Array
    energies: Array
    variable: str | None
    period: float | None
    is_named_as_pmf: bool

    def energy(self, x: Array, period: float | None) -> Array:
        """Return V at these positions. It is constant beyond the table."""
        return np.interp(_into_table(x, self.positions, period), *self._resampled(period))

    def as_bias(self, period: float | None) -> TableBias:
        """Return the bias on a variable with this period."""
        positions, energies = self._resampled(period)
        return TableBias(positions, -np.gradient(energies, positions, edge_order=2))

    def _resampled(self, period: float | None) -> tuple[Array, Array]:
        """Return a few thousand points on the cubic spline through the table. It is closed if it fills the period."""
        from scipy.interpolate import CubicSpline  # It takes long to import, and few studies need it.

        numbers.check_period(self.period, period, self.path)
        x, energies = self.positions, self.energies
        boundary = "not-a-knot"
        if period:
            gap = (x[0] + period - x[-1]) / max(x[1] - x[0], x[-1] - x[-2])  # in spacings of the table
            if gap < -0.1 or x[-2] >= x[0] + period:
                raise InputError(
                    f"{self.path} spans {x[-1] - x[0]:.7g}, which is more than the variable's period of {period:.7g}. "
                    "Check that both are in one unit, and keep one period of the table."
                )
            if gap < 0.1:
                x = np.r_[x[:-1], x[0] + period]
            elif gap < 1.5:
                x, energies = np.r_[x, x[0] + period], np.r_[energies, energies[0]]
            if gap < 1.5 and energies[0] == energies[-1]:
                boundary = "periodic"
        intervals = min(max(4 * (len(x) - 1), MIN_INTERVALS), MAX_INTERVALS)
        positions = np.interp(np.linspace(0, len(x) - 1, intervals + 1), np.arange(len(x)), x)
        resampled = CubicSpline(x, energies, bc_type=boundary)(positions)
        error = np.abs(np.interp(x, positions, resampled) - energies).max()
        if not (np.all(np.diff(positions) > 0) and error <= MAX_RESAMPLING_ERROR * np.ptp(energies)):
            raise InputError(
                f"{self.path} has finer detail than the limit of {MAX_INTERVALS:,} points can hold. Cut it to the "
                "range that the variable visits."
            )
        return positions, resampled


def read(path: Path) -> Potential:
    """Return the potential in a file. Its second column is always taken as the energy that was added."""
    if OTHER_COLVARS_GRID.search(path.name):
        raise InputError(f"{path} is named like Colvars's gradients or counts. `table` takes x and the potential V.")
    table = numbers.read(path, partial(_choose, path), MAX_ROWS)
    layout = table.layout
    x = table.values[:, 0]
    if len(x) < MIN_ROWS:
        raise InputError(f"{path} ends at {table.locate(len(x) - 1)}, and a table needs {MIN_ROWS} rows. Give more.")
    direction = 1 if np.median(np.diff(x)) >= 0 else -1
    table.refuse(
        np.r_[False, direction * np.diff(x) <= 1e-12 * np.abs(x[1:])],
        "repeats a position or goes back. Give one table of one variable, in the order of x.",
    )
    variable, period = None, None
    if _is_plumed_grid(layout):
        variable = layout.names[0]
        period = _check_plumed_grid(table)
    elif header := _colvars_header(layout):
        _check_row_count(table, [int(header[3])])
        period = float(header[2]) * len(x) if header[4] == "1" else None
    is_named_as_pmf = bool(FREE_ENERGY_FILE.search(path.name) or FREE_ENERGY_COLUMN.fullmatch(layout.names[1] or ""))
    positions, energies = table.values[::direction].T
    return Potential(path, positions, energies, variable, period, is_named_as_pmf)


def _is_plumed_grid(layout: Layout) -> bool:
    return f"nbins_{layout.names[0]}" in numbers.plumed_constants(layout)


def _colvars_header(layout: Layout) -> re.Match[str] | None:
    return COLVARS_GRID.search("\n".join(line for line in layout.comments if line.strip()))


def _choose(path: Path, layout: Layout) -> list[int]:
    """Return the columns of x and V, and refuse a table that has other variables."""
    header = _colvars_header(layout)
    variables = int(header[1]) if header else sum(key.startswith("nbins_") for key in numbers.plumed_constants(layout))
    if variables > 1:
        raise InputError(
            f"{path} is a grid of {variables} variables, and only a bias on the analysed variable alone can be "
            "removed. Use a run with such a bias."
        )
    names = layout.names
    if len(names) != 2 and names[2:] not in ((f"der_{names[0]}",), ("",)):  # A line may end in a delimiter.
        raise InputError(f"{path} has {len(names)} column(s). `table` takes two, x and the potential V.")
    return [0, 1]


def _check_plumed_grid(table: numbers.Numbers) -> float | None:
    """Refuse a grid of PLUMED that lacks rows, and return its period, if any."""
    variable = table.layout.names[0] or ""
    constants = numbers.plumed_constants(table.layout)
    length = numbers.plumed_period(table.layout, variable, table.path)
    if not length or not re.fullmatch(r"[0-9]{1,9}", constants[f"nbins_{variable}"]):
        raise InputError(f"{table.path} lacks the bounds or the number of bins of '{variable}'. Correct its header.")
    bins = int(constants[f"nbins_{variable}"])
    if constants.get(f"periodic_{variable}") == "true":
        _check_row_count(table, [bins])
        return length
    # Some versions count the points of an open grid, and others the intervals. The spacing tells which.
    spacing = abs(np.median(np.diff(table.values[:, 0])))
    _check_row_count(table, [bins + 1] if abs(length / spacing - bins) < 0.5 else [bins, bins + 1])
    return None


def _check_row_count(table: numbers.Numbers, expected: Sequence[int]) -> None:
    count = len(table.values)
    if count not in expected:
        raise InputError(
            f"{table.path} ends at {table.locate(count - 1)} with {count} rows, and its header announces "
            f"{expected[0]}. Give the whole file."
        )


def _into_table(x: Array, positions: Array, period: float | None) -> Array:
    """Return the periodic images of x that are nearest to the middle of a table."""
    if not period:
        return x
    lowest = (positions[0] + positions[-1] - period) / 2
    return np.asarray(lowest + (x - lowest) % period)


def check(potential: Potential, bias: TableBias, runs: Sequence[Trajectory], report: Reporter) -> None:
    """Warn of a table that may be a PMF, and of frames beyond an end at which its force does not vanish.

    `runs` are one run, or the molecules of one box, whose frames are counted together.
    """
    path, positions = potential.path, potential.positions
    if potential.is_named_as_pmf:
        report(
            "bias",
            f"{path} is named like a PMF, but was taken as the potential that was added. A bias that flattens a PMF "
            "is minus that PMF. Change the sign of its second column if need be, and give it another name.",
        )
    # A grid's outer points stand for bins, which reach half a spacing further.
    low = bias.positions[0] - (positions[1] - positions[0]) / 2
    high = bias.positions[-1] + (positions[-1] - positions[-2]) / 2
    beyond = np.zeros(2, int)  # the frames below and above the table
    for run in runs:
        for start in range(0, len(run), 4 * ROW_GROUP):
            x = _into_table(run.read(start, start + 4 * ROW_GROUP)[0][0], bias.positions, run.period[0])
            beyond += np.count_nonzero(x < low), np.count_nonzero(x > high)
    end_has_force = np.abs(bias.forces[[0, -1]]) > VANISHING_FORCE * np.abs(bias.forces).max()
    uncovered = beyond[end_has_force].sum()
    label = runs[0].label if len(runs) == 1 else f"{runs[0].label} and the other molecules"
    where = f"frames of {label} lie beyond {path}, which spans {positions[0]:.6g} to {positions[-1]:.6g}"
    if uncovered > sum(map(len, runs)) / 2:
        raise InputError(f"Most {where}. Check that both are of one variable in one unit, or extend the table.")
    if uncovered:
        report(
            "bias",
            f"{uncovered:,} {where} and whose force does not vanish at that end. No bias was removed from them, so the "
            "PMF out there includes whatever acted. Extend the table, with any walls.",
        )
