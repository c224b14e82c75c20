"""Restore the molecules and the lateral coordinates of a trajectory that memkern stored as Parquet."""

from dataclasses import replace

from memkern.frames import trajectory_file
from memkern.frames.trajectory import Trajectory
from memkern.sources.files.stored_table import StoredTable


def restored(whole: Trajectory, table: StoredTable) -> list[Trajectory]:
    """Return the trajectories in `whole`, which was read from `table` as if it were one run.

    A stored file holds the molecules of a box one after the other. For any other file, `whole` is the only result.
    """
    if not table.selection.dt or not _is_parquet(table):  # A stored file states its frame interval.
        return [whole]
    stored = trajectory_file.all_on_disk(table.path)
    if len(whole) != sum(map(len, stored)) or not (stored[0].box or stored[0].load_lateral):
        return [whole]
    return [
        replace(whole, rows=each.rows, label=each.label, box=each.box, load_lateral=each.load_lateral)
        for each in stored
    ]


def _is_parquet(table: StoredTable) -> bool:
    with table.path.open("rb") as stream:
        return stream.read(4) == b"PAR1"
