import importlib
import json
from functools import partial
from typing import TYPE_CHECKING

from memkern import jobs
from memkern.figures import style
from memkern.results import Results

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with jobs.reporting(snakemake.log[0], "figure"):
    results = Results.of(json.loads(snakemake.params.settings), snakemake.input.models)
    figure = importlib.import_module(f"memkern.figures.{snakemake.params.figure}")
    style.save(partial(figure.draw, results), snakemake.output)
