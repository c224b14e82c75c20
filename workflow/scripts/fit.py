import json
from pathlib import Path
from typing import TYPE_CHECKING

from memkern.base import handover, jobs
from memkern.base.progress import part, told
from memkern.base.settings import ModelSettings
from memkern.estimation import noise_statistics, noise_sums, passes, stored_sums
from memkern.estimation.fitting import judged
from memkern.estimation.preparation import planned
from memkern.frames.dataset import Dataset
from memkern.presentation import of_a_model

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with jobs.reporting(snakemake.log[0], f"fit of {snakemake.wildcards.model}") as progress:
    settings, data = (
        ModelSettings.of(json.loads(snakemake.params.settings)),
        handover.load(snakemake.input.survey, Dataset),
    )
    plan = planned(snakemake.wildcards.model, settings, data, snakemake.params.main)
    runs, blocks = data.source.open(plan.interpolate), data.survey_for(settings.diffusive).blocks
    solution = judged(passes.estimate(plan, runs, blocks, snakemake.params.kT, part(progress, 0, 0.5)), data)
    of_a_model.write(folder := Path(snakemake.output.model).parent, solution)
    if solution.has_noise:
        each = told(
            (noise_sums.measure(solution, runs, block) for block in blocks), len(blocks), part(progress, 0.5, 1)
        )
        numbers = 2 * solution.coefficients.gram[0].size * plan.lags
        with stored_sums.kept(noise_sums.NoiseSums, each, len(blocks), numbers) as sums:
            of_a_model.write_noise(folder, solution, noise_statistics.conclude(solution, sums))
