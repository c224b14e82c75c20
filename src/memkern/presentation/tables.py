"""Make tidy tables of a model and its noise, for use without memkern. docs/outputs.md lists their columns."""

import csv
import json
import re
from collections.abc import Mapping
from operator import itemgetter
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import ArrayLike

from memkern.base.arrays import Array
from memkern.base.atomic import StrPath, atomic
from memkern.equation import resolution
from memkern.equation.membrane import Membrane
from memkern.equation.solution import Solution
from memkern.estimation.noise import statistics as noise_statistics
from memkern.estimation.noise import sums as noise_sums
from memkern.frames.trajectory_file import METADATA_KEY
from memkern.numerics.jackknife import Statistic

FORMAT = 1
MAX_ROWS = 500_000  # the approximate limit on a table over time and position; beyond it, late lags are thinned

Table = dict[str, Array]


def write(path: StrPath, table: Mapping[str, ArrayLike]) -> None:
    """Write columns by name to a CSV file if the path ends in .csv, and otherwise to a Parquet file."""
    with atomic(path) as temporary:
        if Path(path).suffix == ".csv":
            with temporary.open("w", newline="", encoding="utf-8") as stream:
                rows = zip(*(np.asarray(column).tolist() for column in table.values()), strict=True)
                csv.writer(stream, lineterminator="\n").writerows([table, *rows])
        else:
            arrow = pa.table(dict(table), metadata={METADATA_KEY: json.dumps({"format": FORMAT})})
            repetitive_columns = [name for name in table if re.fullmatch(r"[tij]|x\d?|source|quantity", name)]
            pq.write_table(arrow, temporary, use_dictionary=repetitive_columns)


def _long_table(axes: list[Table], statistics: Mapping[str, Statistic]) -> Table:
    """Return a table with a row for each element of the statistics, which all have one shape.

    `axes` has the columns that label each of the first axes. Any further axes are labelled by the columns i and j,
    which count from 1, unless they have the length 1.
    """
    shape = next(iter(statistics.values())).value.shape
    component_axes = [
        {name: np.arange(1, size + 1)} if size > 1 else {} for name, size in zip("ij", shape[len(axes) :], strict=False)
    ]
    indices = np.indices(shape).reshape(len(shape), -1)
    table = {}
    for axis, index in zip(axes + component_axes, indices, strict=True):
        for name, labels in axis.items():
            table[name] = labels[index]
    for name, statistic in statistics.items():
        table[name] = statistic.value.ravel()
        table[f"{name}_se"] = statistic.se.ravel()
    return table


def _tabulated_cells(solution: Solution) -> tuple[Array, Table, Array]:
    """Return the positions of the tabulated cells, (n, points), their columns, and their mask among the grid's cells.

    One variable has all its cells tabulated. Several have only those that were visited.
    """
    is_tabulated = (solution.coefficients.histogram[0] > 0) | (len(solution.domain) == 1)
    x = solution.domain.grid[:, is_tabulated]
    columns = {"x": x[0]} if len(x) == 1 else {f"x{i + 1}": row for i, row in enumerate(x)}
    return x, columns, is_tabulated


def _tabulated_times(solution: Solution, rows_per_time: int) -> Array:
    """Return all lags if the table has room. Otherwise return the first ones, and the rest on a logarithmic scale."""
    lags = solution.plan.lags
    max_times = max(MAX_ROWS // rows_per_time, 40)
    if lags < max_times:
        return solution.times
    half = max_times // 2
    chosen_lags = np.unique(np.r_[:half, np.geomspace(half, lags, half).round()].astype(int))
    return np.asarray(solution.times[chosen_lags])


def kernel_table(solution: Solution) -> Table:
    """Return `kernel.parquet`: K(t, x), and the memory at rest if the form has one beside its kernel."""
    x, position_columns, _ = _tabulated_cells(solution)
    n = len(x)
    t = _tabulated_times(solution, x.size * n)
    statistics = {"kernel": solution.kernel(t, x)}
    if solution.form.kernel_order and any(term.order == 0 for term in solution.form.memory):
        statistics["at_rest"] = solution.memory(t, [x]).map(lambda vectors: np.repeat(vectors[..., None], n, axis=-1))
    return _long_table([{"t": t}, position_columns], statistics)


def profile_table(solution: Solution) -> Table:
    """Return `profile.parquet`: the quantities that depend on the position alone, with a column for each component."""
    x, table, is_tabulated = _tabulated_cells(solution)
    drop_time_axis = itemgetter(0)
    statistics = {
        "force": solution.force(x),
        "pmf": solution.pmf_on_grid().map(itemgetter(is_tabulated)),
        "pmf_histogram": solution.pmf_on_grid(from_histogram=True).map(itemgetter(is_tabulated)),
        "inverse_mass": solution.inverse_mass(x),
        "mass": solution.mass(x),
        "friction": solution.long_time(lambda t: solution.friction(t, x).map(drop_time_axis)),
    }
    if solution.form.has_friction:
        statistics["diffusivity"] = solution.long_time(lambda t: solution.diffusivity(t, x).map(drop_time_axis))
    if solution.lateral:
        statistics["lateral_diffusivity"] = solution.lateral_diffusivity(x)
    if solution.has_instantaneous_friction:
        statistics["instantaneous_friction"] = solution.friction(solution.times[:1], x).map(drop_time_axis)

    for name, statistic in statistics.items():
        for component in np.ndindex(statistic.value.shape[1:]):
            column = name
            if component and len(x) > 1:
                column += "_" + "".join(str(i + 1) for i in component)
            table[column] = statistic.value[:, *component]
            table[f"{column}_se"] = statistic.se[:, *component]
    table["frames"] = solution.coefficients.histogram[0, is_tabulated].astype(int)
    if solution.form.has_friction:
        table["resolved"] = solution.resolved[is_tabulated]
        table["friction_bound"] = resolution.bounds(solution, x)
    return table


def membrane_table(membrane: Membrane | None) -> Table:
    """Return `membrane.parquet`: the PMF in kT with its zero in the bulk, and the resistance. It may be empty."""
    if not membrane:
        return {name: np.zeros(0) for name in ("x", "pmf", "pmf_se", "resistance", "resistance_se")}
    (x,) = membrane.solution.domain.grid
    return _long_table([{"x": x}], {"pmf": membrane.energy(x), "resistance": membrane.resistance(x)})


def noise_tables(solution: Solution, noise: noise_statistics.NoiseStatistics) -> dict[str, Table]:
    """Return the tables of the folder `noise`, by the names of their files."""
    n = len(solution.domain)

    def with_errors(arrays: Mapping[str, Array]) -> dict[str, Statistic]:
        return {name: solution.replicates(array) for name, array in arrays.items()}

    def binned_table(name: str, centres: Array, arrays: Mapping[str, Array]) -> Table:
        """Return a table of arrays (replicates, n, bins). Each variable has its own bin `centres`, (n, bins)."""
        variables = {"i": np.arange(1, n + 1)} if n > 1 else {}
        return {name: centres.ravel(), **_long_table([variables, {}], with_errors(arrays))}

    fdt = np.full_like(noise.projected, np.nan) if noise.predicted is None else noise.predicted
    correlations = {"autocorrelation": noise.autocorrelation, "projected": noise.projected, "fdt": fdt}
    edges = noise_sums.noise_edges(solution)
    positions = np.array([axis.centres(noise_sums.POSITION_BINS) for axis in solution.domain.axes])
    by_position = {name: noise.binned[..., i] for i, name in enumerate(("frames", "mean", "variance", "variance_at_0"))}
    tables = {
        "correlation": _long_table([{"t": solution.times}], with_errors(correlations)),
        "histogram": binned_table("noise", (edges[:, 1:] + edges[:, :-1]) / 2, {"density": noise.density}),
        "profile": binned_table("x", positions, by_position),
    }
    del tables["profile"]["frames_se"]
    if parts := noise.kernel_parts:
        x, position_columns, _ = _tabulated_cells(solution)
        t = _tabulated_times(solution, x.size * n)
        kernels = {"kernel_sigma": solution.kernel(t, x, parts.sigma), "kernel_xi": solution.kernel(t, x, parts.xi)}
        tables["kernel_parts"] = _long_table([{"t": t}, position_columns], kernels)
    return tables
