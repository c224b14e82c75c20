"""The fit and the noise beside VolterraBasis, or beside its method where it is not at hand."""

import subprocess
from pathlib import Path

import numpy as np
from measure import DT, KNOTS, MAX_LAG, Rows, Setup, fit, seconds

from memkern.base.arrays import Array

X = np.array([1.1, 1.5, 2.0, 2.5, 2.9])


def one_fft_per_pair(frames: int, features: int = 13) -> None:
    """The baseline for one trajectory: full-length complex transforms, and an inverse one for each pair."""
    length = 2 ** int(np.ceil(np.log2(frames)) + 1)
    spectra = np.fft.fft(np.random.default_rng(0).standard_normal((features + 1, frames)), length)
    for spectrum in spectra[:features]:
        np.fft.ifft(spectrum.conj() * spectra)


def run(setup: Setup) -> Rows:
    runs: list[Array] = setup.dimer(setup.count)
    model = fit(runs[:2], DT, MAX_LAG, knots=KNOTS)  # loads the compiled loops
    model.projected_correlation(runs[0])

    fit(runs[:20], DT, MAX_LAG, knots=KNOTS)

    def ours() -> tuple[float, float]:
        whole = seconds(lambda: fit(runs, DT, MAX_LAG, knots=KNOTS), 2)
        return whole, seconds(lambda: (model.noise(runs[0]), model.projected_correlation(runs[0])), 5)

    before = ours()
    if not setup.peer:
        baseline = seconds(lambda: one_fft_per_pair(len(runs[0])), 3) * len(runs)
        yield f"Fit of {len(runs)} trajectories, against one FFT per pair", f"{baseline / before[0]:.0f} times faster"
        return
    request, reply = setup.scratch / "request.npz", setup.scratch / "reply.npz"
    np.savez(request, runs=runs, dt=DT, max_lag=MAX_LAG, x=X, breaks=[np.min(runs), *KNOTS[1:-1], np.max(runs)])
    subprocess.run([setup.peer, "-W", "ignore", Path(__file__).with_name("peer.py"), request, reply], check=True)
    peer, (whole, noise) = np.load(reply), np.mean([before, ours()], axis=0)
    for name, mine, theirs in (
        (f"Fit of {len(runs)} trajectories with errors", whole, peer["fit_seconds"]),
        ("Noise series and one projected correlation", noise, peer["noise_seconds"]),
    ):
        yield f"{name}, against VolterraBasis", f"{theirs / mine:.0f} times faster ({mine:.2f} s, {theirs:.0f} s)"
    for solver in ("trapezoid", "rectangle"):
        model = fit(runs, DT, MAX_LAG, knots=KNOTS, reversible=False, solver=solver)
        kernel = model.kernel(model.times, X)
        difference = np.abs(kernel - peer[solver][: len(kernel)]).max() / model.kernel(0.002, X).mean()
        yield f"Kernel by the {solver} rule, against VolterraBasis", f"differs by {difference:.0e} of K(0)"
