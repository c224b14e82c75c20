"""Time VolterraBasis on given trajectories. Run by `against_peer.py`, with the peer's own Python."""

import sys
import time

import numpy as np
import VolterraBasis as vb
from VolterraBasis.basis import BSplineFeatures


def main(request: str, reply: str) -> None:
    given = np.load(request)
    runs, dt, breaks, x = given["runs"], float(given["dt"]), given["breaks"], given["x"]
    frames = [vb.compute_va(vb.xframe(run, dt * np.arange(len(run)))) for run in runs]
    # Its splines interpolate these points, of which the second and the last but one are no knots.
    points = np.sort(np.r_[breaks, breaks[:2].mean(), breaks[-2:].mean()])
    basis = BSplineFeatures(n_knots=len(points)).fit(runs.reshape(-1, 1), knots=points)
    study = vb.Estimator_gle(
        frames, vb.Pos_gle, basis, trunc=float(given["max_lag"]) + 2.5 * dt, saveall=False, verbose=False
    )

    start = time.process_time()
    study.compute_mean_force()
    study.compute_corrs(second_order_method=False)
    model = study.compute_kernel(method="trapz")
    fit_seconds = time.process_time() - start

    start = time.process_time()
    model.compute_noise(frames[0])
    model.compute_corrs_w_noise(frames[0])
    noise_seconds = time.process_time() - start

    kernel = model.kernel_eval(x).transpose("time_kernel", "time", ...).to_numpy().reshape(-1, len(x))
    rectangle = study.compute_kernel(method="rect").kernel_eval(x).transpose("time_kernel", "time", ...)
    results = {"trapezoid": kernel, "rectangle": rectangle.to_numpy().reshape(-1, len(x))}
    np.savez(reply, fit_seconds=fit_seconds, noise_seconds=noise_seconds, **results)


if __name__ == "__main__":
    main(*sys.argv[1:])
