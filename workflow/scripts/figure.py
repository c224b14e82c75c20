import importlib
import json
from functools import partial
from typing import TYPE_CHECKING

from memkern.base import jobs
from memkern.base.settings import Appearance
from memkern.presentation.figures import style
from memkern.presentation.results import Results

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with jobs.reporting(snakemake.log[0], "figure"):
    results = Results.of(Appearance.of(json.loads(snakemake.params.settings)), snakemake.input.models)
    figure = importlib.import_module(f"memkern.presentation.figures.{snakemake.params.figure}")
    style.save(partial(figure.draw, results), snakemake.output)
