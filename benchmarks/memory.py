"""Peak memory of the workflow on one very long trajectory, and of a large fit in two variables."""

import json
import os
import sys
from functools import partial
from pathlib import Path

import numpy as np
from measure import DT, MAX_LAG, Rows, Setup, fit, peak_megabytes, seconds, wandering
from scipy.signal import lfilter

from memkern.base import bundle
from memkern.frames import trajectory_file

TWO_VARIABLES = """
import sys, numpy, memkern
memkern.fit(numpy.load(sys.argv[1]), dt=0.001, max_lag=0.5, size=8, cores=1)
"""


def _long_file(setup: Setup, frames: int) -> Path:
    there = 2.1 + 1.1 * np.tanh(wandering(2_500_000, 0))
    there = there[np.abs(np.diff(there[:5000])).argmin() + 1 : -5000 + np.abs(np.diff(there[-5000:])).argmin() + 1]
    with trajectory_file.writing(file := setup.scratch / f"{frames}.parquet", ["x"], {"dt": DT}) as append:
        for turn in range(-(-frames // len(there))):  # there and back, turning where it stands still
            append(there[:: (-1) ** turn, None])
    return file


def _study(setup: Setup, file: Path, **model: str) -> float:
    """The peak memory of any job."""
    study = {"name": "long", "max_lag": MAX_LAG, "data": {"files": str(file)}, "models": {"one": {"size": 14, **model}}}
    (path := setup.scratch / "study.yaml").write_text(json.dumps(study))
    options = "summary", "-d", setup.scratch, "-c", 1, "-q", "all"
    return peak_megabytes(sys.executable, "-m", "memkern", "run", path, *options)


def long_trajectory(setup: Setup) -> Rows:
    peaks = [_study(setup, _long_file(setup, frames)) for frames in (10**7, 10**8)]
    yield "Peak memory of any job, on one trajectory of 10^7 frames and of 10^8", "{:.0f} and {:.0f} MB".format(*peaks)


def diffusive(setup: Setup) -> Rows:
    file = _long_file(setup, 10**8)
    yield (
        "Peak memory of any job, on 10^8 frames in the diffusive form",
        f"{_study(setup, file, form='diffusive'):.0f} MB",
    )
    coarse = lfilter([1], [1, -0.95], np.random.default_rng(0).standard_normal(10**7))
    for name, run, lags in (
        ("those frames", trajectory_file.on_disk(file), 2000),
        ("10^7 Brownian frames", coarse, 50),
    ):
        slow, usual = (
            seconds(partial(fit, run, DT, lags * DT, size=14, exact=True, form=form))
            for form in ("diffusive", "default")
        )
        yield f"Its `fit` against the default form's, on {name}", f"{slow / usual:.2f} ({slow:.1f} s, {usual:.1f} s)"


def two_variables(setup: Setup) -> Rows:
    np.save(file := setup.scratch / "two.npy", np.c_[wandering(10**7, 0), wandering(10**7, 1)] @ [[1, 0.3], [0, 1]])
    peak = peak_megabytes(sys.executable, "-W", "ignore", "-c", TWO_VARIABLES, file)
    yield "Peak memory of `fit` with 8 by 8 splines, 10^7 frames and 500 lags", f"{peak:.0f} MB"


def paper(setup: Setup) -> Rows:
    """Runs every job after the MD again, with Snakemake's own time and every start-up counted."""
    if not (setup.results / "trajectories").exists():
        yield "The paper's study", "has not been run here"
        return
    before, folder = os.times(), setup.results.parent.parent
    command = [
        "--snakefile",
        bundle.SNAKEFILE,
        "--directory",
        folder,
        "--forcerun",
        "survey",
        "--cores",
        2,
        "--quiet",
        "all",
    ]
    peak = peak_megabytes(sys.executable, "-m", "snakemake", *command)
    after = sum(os.times()[2:4]) - sum(before[2:4])
    md = json.loads((setup.results / "summary.json").read_text())["simulation"]["cpu_seconds"]
    yield (
        "CPU time of all that follows the paper's MD, against the MD's",
        f"{after / md:.1%} ({after:.0f} s, {md:.0f} s)",
    )
    yield "Peak memory of any of those jobs", f"{peak:.0f} MB"
