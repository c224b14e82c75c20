import atexit
import contextlib
import json
import math
import os
import re
import shlex
import shutil
import sys
import time
from pathlib import Path

from memkern import InputError
from memkern.base import bundle, jobs, scratch
from memkern.sources.lammps import system
from memkern.study import code_hash, current, launch, loading

STARTED = time.time()
SCRIPTS = bundle.ROOT / "workflow" / "scripts"
ENVIRONMENT = str(bundle.ROOT / "envs" / "environment.yaml")  # one for all jobs, and for Snakemake itself
FRAMES_PER_JOB = 25_000_000
BYTES_PER_FRAME = 16  # of the user's files, at a guess
# Snakemake reads a workflow before it knows what it is asked to do, so the command has to tell.
ONLY_LOOKS = re.compile(
    r"--(lint|unlock|(d3)?dag|(rule|file)graph|(detailed-)?summary|list|clean|delete|print-c).*|-[lSD]"
)
LOOKING = any(map(ONLY_LOOKS.fullmatch, sys.argv[1:]))
REPORTING = any(word.startswith("--report") and word != "--report-after-run" for word in sys.argv[1:])
RUNNING = workflow.is_main_process and not (LOOKING or REPORTING or workflow.output_settings.dryrun)


@contextlib.contextmanager
def refusing(file=None):
    try:
        yield
    except InputError as error:
        sys.exit(f"{jobs.FAILED}{f'{file}: ' if file else ''}{error}")


def checked_study():
    """Relative paths are looked for beside each config file, also that of a workflow which has this as a module."""
    given, files = config, list(dict.fromkeys([*workflow.overwrite_configfiles, *workflow.configfiles]))
    for file in files:
        with refusing() if file in workflow.overwrite_configfiles else contextlib.suppress(InputError):
            given = loading.as_typed(given, loading.read(file))  # which also finds a key that is given twice
    with refusing(loading.origin(files[0]) if len(files) == 1 else None):
        return loading.resolve(given, [*(loading.origin(file).parent for file in files), Path()])


def launched():
    if not workflow.is_main_process and (same := launch.recalled(STUDY)):
        return same
    with refusing():
        cores = workflow.resource_settings.cores if RUNNING else None
        return launch.prepare(STUDY, Path("results", "_md"), cores, with_trial=not LOOKING)


STUDY = checked_study()
LAUNCH = launched()
MODELS = list(STUDY.models)
OUT = f"results/{STUDY.name}"
WORK, LOGS = f"{OUT}/work", f"{OUT}/logs"

if STUDY.simulation:
    FRAMES = len(LAUNCH.replicas) * STUDY.simulation.steps // STUDY.simulation.every
else:
    FRAMES = sum(map(os.path.getsize, STUDY.data.files)) // BYTES_PER_FRAME
FRAMES *= STUDY.interpolate
BATCHES = min(STUDY.batches or 1 + (FRAMES - 1) // FRAMES_PER_JOB, STUDY.blocks) or 1

# Snakemake keeps what it knows of earlier settings in .snakemake. If that is lost, this file is
# new, and the analysis runs again instead of passing off results of other settings.
REMEMBERED = launch.HOME / "remembered"
if not REMEMBERED.exists():
    REMEMBERED.parent.mkdir(parents=True, exist_ok=True)
    REMEMBERED.touch()


wildcard_constraints:
    model="|".join(map(re.escape, MODELS)),
    batch=r"\d+",
    replica=r"\d+(_at_[-+.\w]+)?",


class Untracked:
    """Words of a command, as a param that makes no result out of date: Snakemake compares only plain values."""

    def __init__(self, *words):
        self.words = words

    def __str__(self):
        return shlex.join(self.words)


def settings(value):
    """A param that changes only with its value. A function, so that braces in the user's text stay text."""
    # Snakemake's report puts params into a script as they are, where a < could end it.
    return lambda wildcards: json.dumps(value(wildcards) if callable(value) else value).replace("<", "\\u003c")


def part(whole, *keys):
    """Those of these settings that a stage depends on."""
    return {key: whole.document().get(key) for key in keys}


def code(script, *modules):
    """A param that changes with the script, and with the modules that it imports."""
    return code_hash.code_hash(SCRIPTS / script, *(bundle.PACKAGE / module for module in modules))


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


def has_noise(model):
    return not (STUDY.windowed or STUDY.models[model].diffusive)


def all_results():
    found = {
        "survey": rules.survey.output[0],
        "models": expand(OF_A_MODEL["model"], model=MODELS),
        "noises": expand(OF_ITS_NOISE["statistics"], model=list(filter(has_noise, MODELS))),
    }
    if RESIMULATE:
        found["resimulation"] = [
            rules.embed.output.embedding,
            rules.compare.output.observed,
            *rules.estimate_again.output,
        ]
    return found


def begin():
    """Once all rules are known, and with them the folder of the results."""
    folder = Path(rules.summary.output.text).parent
    keys = current.keys(STUDY, LAUNCH, FIGURES)
    with refusing():
        if REPORTING and (stale := current.outdated(folder, keys)):
            raise InputError(f"{folder / stale[-1]} is of an earlier version of this study. Run it before the report.")
        if RUNNING:
            current.claim(folder)
            current.tidy(folder, keys)
            launch.remember(STUDY, LAUNCH)
            scratch.sweep()
            atexit.register(end, folder.absolute(), os.getpid())  # Snakemake calls no handler of a module


def end(folder, process):
    summary = folder / "summary.txt"
    if os.getpid() != process:
        return
    failures = jobs.failures(folder / "logs", STARTED)
    if not failures and summary.exists() and summary.stat().st_mtime >= STARTED - 1:
        shutil.rmtree(folder / current.OUTDATED, ignore_errors=True)
        print("", summary.read_text(encoding="utf-8"), sep="\n", end="", flush=True)
    for message in failures[:3]:
        print(f"\n{message}", file=sys.stderr)
