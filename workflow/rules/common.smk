import contextlib
import json
import math
import os
import re
import shlex
import sys
import time
from pathlib import Path

from memkern import InputError
from memkern.base import bundle, jobs
from memkern.study import code_hash, loading

STARTED = time.time()
SCRIPTS = bundle.ROOT / "workflow" / "scripts"
ENVIRONMENT = str(bundle.ROOT / "envs" / "environment.yaml")  # one for all jobs, and for Snakemake itself
FRAMES_PER_JOB = 25_000_000
BYTES_PER_FRAME = 16  # of the user's files, at a guess


def checked_study():
    try:
        given = config
        for file in workflow.overwrite_configfiles:
            given = loading.as_typed(given, loading.read(file))  # which also finds a key that is given twice
        for file in [] if workflow.overwrite_configfiles else workflow.configfiles:
            with contextlib.suppress(InputError):  # that of another workflow, which is not ours to judge
                given = loading.as_typed(given, loading.read(file))
        folders = [Path(file).parent for file in workflow.overwrite_configfiles[-1:]]
        return loading.resolve(given, [*folders, Path()])
    except InputError as error:
        sys.exit(f"{jobs.FAILED}{error}")


STUDY = checked_study()
MODELS = list(STUDY.models)
OUT = f"results/{STUDY.name}"
WORK, LOGS = f"{OUT}/work", f"{OUT}/logs"

if STUDY.simulation:
    FRAMES = STUDY.simulation.replicas * STUDY.simulation.steps // STUDY.simulation.every
else:
    FRAMES = sum(map(os.path.getsize, STUDY.data.files)) // BYTES_PER_FRAME
BATCHES = min(STUDY.batches or 1 + (FRAMES - 1) // FRAMES_PER_JOB, STUDY.blocks) or 1

# Snakemake keeps what it knows of earlier settings in .snakemake. If that is lost, this file is
# new, and the analysis runs again instead of passing off results of other settings.
REMEMBERED = Path(".snakemake", "memkern", "remembered").absolute()
if not REMEMBERED.exists():
    REMEMBERED.parent.mkdir(parents=True, exist_ok=True)
    REMEMBERED.touch()


wildcard_constraints:
    model="|".join(map(re.escape, MODELS)),
    batch=r"\d+",
    replica=r"\d+",


class Untracked:
    """Words of a command, as a param that makes no result out of date: Snakemake compares only plain values."""

    def __init__(self, *words):
        self.words = words

    def __str__(self):
        return shlex.join(self.words)


def settings(value):
    """A param that changes only with its value. A function, so that braces in the user's text stay text."""
    return lambda wildcards: json.dumps(value(wildcards) if callable(value) else value)


def part(whole, *keys):
    """Those of these settings that a stage depends on."""
    return {key: whole.document().get(key) for key in keys}


def code(script, module=None):
    """A param that changes with the script, and with the modules that it imports."""
    return code_hash.code_hash(SCRIPTS / script, *([bundle.PACKAGE / module] if module else []))


def growing(amount):
    """A resource that doubles with each retry."""
    return lambda wildcards, attempt: math.ceil(amount) * 2 ** (attempt - 1)


def minutes(seconds_per_million_frames, batches=1):
    return growing(5 + seconds_per_million_frames * FRAMES / batches / 6e7)


def batches_of(stage):
    return expand(stage.output[0], batch=range(BATCHES), allow_missing=True)


def model_of(wildcards):
    return STUDY.models[wildcards.model]


def simulated(kind):
    return expand(rules.resimulate.output, folder=FOLDERS[kind])[0]


def results_of(figure):
    """The first model is the main one; for a resimulation, that is the one simulated."""
    models, more = MODELS, {}
    if RESIMULATE and figure in ("modes", "resimulation", "summary"):
        more = {"embedding": rules.embed.output.embedding, "observed": rules.compare.output.observed}
        if figure != "summary":
            models, more["again"] = [RESIMULATE.model], rules.estimate_again.output[0]
    return {
        "models": expand(rules.kernel.output.model, model=models),
        "noises": expand(rules.noise_statistics.output.statistics, model=models) if figure in WITH_NOISE else [],
        **more,
    }


def show_summary():
    summary = Path(rules.summary.output.text)
    if summary.exists() and summary.stat().st_mtime >= STARTED - 1:
        print("", summary.read_text(encoding="utf-8"), sep="\n", end="", flush=True)


def show_failures():
    for message in jobs.failures(Path(rules.summary.log[0]).parent, STARTED)[:3]:
        print(f"\n{message}", file=sys.stderr)
