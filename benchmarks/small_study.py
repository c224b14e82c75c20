"""What the workflow adds to the fits of a small study, and what a second core gains."""

import json
import multiprocessing
import os
import subprocess
import sys
import time

import numpy as np
from measure import DT, KNOTS, MAX_LAG, Rows, Setup, fit, wandering

ROUNDS = 11
FITS = """
import sys, numpy, memkern
x, lag = numpy.load(sys.argv[1]), sys.argv[2]
memkern.fit(x, 0.001, lag, size="auto", cores=1), memkern.fit(x, 0.001, lag, basis="linear", cores=1)
"""


def _cpu(*command: object) -> float:
    """With all the processes that it starts."""
    before = sum(os.times()[2:4])
    subprocess.run([sys.executable, *map(str, command)], check=True, capture_output=True)
    return sum(os.times()[2:4]) - before


def workflow(setup: Setup) -> Rows:
    np.save(file := setup.scratch / "x.npy", wandering(1_500_000, 0))
    for name, lag in (("short", 0.5), ("auto", "auto")):
        models = {"splines": {"size": "auto"}, "linear": {"basis": "linear"}}
        study = {"name": name, "max_lag": lag, "data": {"files": str(file), "dt": DT}, "models": models}
        (path := setup.scratch / "study.yaml").write_text(json.dumps(study))
        _, before = (_cpu("-c", FITS, file, lag) for _ in range(2))  # the first may have to compile
        whole = _cpu("-m", "memkern", "run", path, "-d", setup.scratch, "-c", 2)
        fits = (before + _cpu("-c", FITS, file, lag)) / 2
        yield (
            f"`memkern run` over its fits in a fresh Python, max_lag {lag}",
            f"{whole / fits:.1f} ({whole:.1f} s, {fits:.1f} s)",
        )


def cores(setup: Setup) -> Rows:
    """In time on the clock. A shared host changes its pace, so it is the median over rounds of fits."""
    runs = setup.dimer(setup.count)

    def seconds(count: int) -> float:
        start = time.perf_counter()
        fit(runs, DT, MAX_LAG, knots=KNOTS, cores=count)
        return time.perf_counter() - start

    def side_by_side() -> float:
        start, child = time.perf_counter(), multiprocessing.get_context("fork").Process(target=seconds, args=(1,))
        child.start()
        seconds(1)
        child.join()
        return time.perf_counter() - start

    fit(runs[:10], DT, MAX_LAG, knots=KNOTS)  # loads the compiled loops
    one, two, both = np.array([[seconds(1), seconds(2), side_by_side()] for _ in range(ROUNDS)]).T
    yield "`fit` on two cores over one", f"{np.median(one / two):.2f} ({np.median(two):.1f} s, {np.median(one):.1f} s)"
    yield "What this machine gains by two separate fits side by side", f"{np.median(2 * one / both):.2f}"
