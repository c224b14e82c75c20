"""Running the workflow in a process of its own."""

import contextlib
import os
import signal
import subprocess
import sys
import time

import yaml

SNAKEMAKE = [sys.executable, "-m", "snakemake", "--cores", "2"]
MEMKERN = [sys.executable, "-m", "memkern", "run"]


def run(command, folder, succeeds=True, source=None, **options):
    environment = os.environ | ({"PYTHONPATH": str(source)} if source else {})
    done = subprocess.run(command, cwd=folder, env=environment, text=True, capture_output=True, timeout=900, **options)
    assert (done.returncode == 0) == succeeds, done.stdout + done.stderr
    return done.stdout + done.stderr


def write_study(folder, study):
    (folder / "study.yaml").write_text(yaml.safe_dump(study, sort_keys=False))
    return ["--configfile", "study.yaml"]


def stamps(folder):
    return {file.name: file.stat().st_ino for file in folder.glob("results/_md/*/*.parquet")}


def kill_when(command, folder, condition, source=None):
    environment = os.environ | ({"PYTHONPATH": str(source)} if source else {})
    process = subprocess.Popen(command, cwd=folder, env=environment, stderr=subprocess.DEVNULL, start_new_session=True)
    while not condition():
        assert process.poll() is None
        time.sleep(0.01)
    with contextlib.suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()
