"""A study's stored trajectories, together with the results of their survey."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from memkern.base.atomic import StrPath
from memkern.base.errors import Finding, InputError
from memkern.frames import breaks, trajectory, trajectory_file
from memkern.frames.blocks import Block, Piece
from memkern.frames.inputs import periods
from memkern.frames.interpolation import interpolated
from memkern.frames.mean_box import scaled_to_mean_box
from memkern.frames.provenance import Provenance
from memkern.frames.survey import Survey


@dataclass(frozen=True)
class Source:
    """The files of the stored trajectories, and the settings that choose which of their frames are analysed."""

    paths: tuple[str, ...]
    stride: int
    discard: float
    cv: tuple[str, ...] | None = None
    period: Any = None  # as the user gave it
    trial_periods: tuple[tuple[str, float | None], ...] = ()  # by variable, from the simulation's trial run
    pieces: tuple[Piece, ...] | None = None  # set if the runs are split at their discontinuities

    def _periods(self, run: trajectory.Trajectory) -> tuple[float | None, ...]:
        """Return each variable's period: the user's, or else that from the trial run, or else the stored one."""
        if self.period is not None:
            return periods(self.period, len(run.names))
        from_trial = dict(self.trial_periods)
        return tuple(from_trial.get(name, stored) for name, stored in zip(run.names, run.period, strict=True))

    def open(self, interpolate: int = 1) -> list[trajectory.Trajectory]:
        """Return the runs as they are analysed. An imported run is labelled with the file that it came from."""
        stored = scaled_to_mean_box([run for path in self.paths for run in trajectory_file.all_on_disk(path, self.cv)])
        runs = [replace(run.thinned(self.stride, self.discard), period=self._periods(run)) for run in stored]
        return self.analysed(runs, interpolate)

    def analysed(self, runs: list[trajectory.Trajectory], interpolate: int) -> list[trajectory.Trajectory]:
        """Split and interpolate recorded runs to which `stride` and `discard` have already been applied."""
        if self.pieces:
            runs = breaks.cut(runs, self.pieces)
        return [interpolated(run, interpolate) for run in runs]


@dataclass(frozen=True)
class Dataset:
    """What all models of a study share: the source of the frames, their survey, and the warnings about them."""

    source: Source
    survey: Survey  # of the recorded frames
    findings: tuple[Finding, ...]
    provenance: Provenance
    interpolated: Survey | None = None  # the survey of the interpolated frames, if there are any

    def open(self, interpolate: int) -> tuple[list[trajectory.Trajectory], tuple[Block, ...]]:
        """Return the stored runs, with this factor of interpolation, and their jackknife blocks."""
        return self.source.open(interpolate), self.survey_at(interpolate).blocks

    def survey_at(self, interpolate: int) -> Survey:
        """Return the survey of the frames that a plan with this factor of interpolation analyses."""
        return self.interpolated if self.interpolated and interpolate > 1 else self.survey


def stored_paths(stored: Any, records: Any) -> tuple[str, ...]:
    """Return the paths of a study's stored trajectories.

    For imported files, `stored` is their folder and `records` the JSON file that lists them. For simulated replicas,
    both are lists with an entry for each, and a record lies in a folder that is named after the study's physics.
    """
    if isinstance(stored, str):
        return tuple(str(Path(stored, name)) for name in json.loads(Path(records).read_text())["sources"])
    for path, record in zip(stored, records, strict=True):
        if _physics_fingerprint(path) != Path(record).parent.name:
            raise InputError(
                f"{path} was simulated with other settings than the study's. Run again with `--forcerun simulate`."
            )
    return tuple(map(str, stored))


def _physics_fingerprint(path: StrPath) -> str:
    return str(trajectory_file.on_disk(path).metadata["simulation"]["physics"])
