"""What `memkern run` shows."""

import os
import pty
import signal
import subprocess
import time
from functools import partial

import numpy as np
from oscillator import BENT
from running import MEMKERN, run, write_study


def study(folder, frames=20_000, **keys):
    np.save(folder / "x.npy", BENT.runs(1, frames, 0.05, seed=60)[0])
    write_study(folder, {"name": "a", "max_lag": 1, "data": {"files": "x.npy", "dt": 0.05}, **keys})
    return [*MEMKERN, "study.yaml", "models", "--cores", "2"]


def test_a_failure_ends_in_a_few_lines(tmp_path):
    said = run(study(tmp_path, max_lag=2000), tmp_path, succeeds=False)
    assert "shorter than the lag" in said and len(said.splitlines()) < 5
    assert "Error in rule survey" in (tmp_path / said.split()[-1].rstrip(".")).read_text()
    assert "--coarse" in run([*study(tmp_path), "--coarse"], tmp_path, succeeds=False)


def test_a_bar_in_a_terminal_then_ctrl_c_and_going_on(tmp_path):
    command, (screen, terminal), shown = study(tmp_path), pty.openpty(), b""
    environment = os.environ | {"TERM": "xterm"}
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a shell has its background jobs ignore it
    process = subprocess.Popen(
        command, cwd=tmp_path, stderr=terminal, env=environment, start_new_session=True, preexec_fn=heed
    )
    os.close(terminal)
    while b"survey" not in shown:
        shown += os.read(screen, 4096)
    time.sleep(0.3)
    os.killpg(process.pid, signal.SIGINT)
    while b"go on." not in shown:
        shown += os.read(screen, 4096)
    status = process.wait(timeout=60)
    os.close(screen)
    assert status == 130 and "━".encode() in shown and b"Traceback" not in shown
    assert "Done.\n" in run(command, tmp_path) and (tmp_path / "results/a/splines/model.npz").exists()
