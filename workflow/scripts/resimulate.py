from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING

from memkern.base import jobs
from memkern.base.atomic import atomic
from memkern.prediction import dynamics, embed

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with (
    jobs.reporting(snakemake.log[0], f"GLE, {snakemake.params.kind}") as progress,
    atomic(snakemake.output[0], folder=True) as folder,
    ThreadPoolExecutor(snakemake.threads) as pool,
):
    settings, system = snakemake.params, embed.load(snakemake.input.embedding)
    frames = dynamics.frame_count(system, settings.time, settings.replicas)
    pending = [
        pool.submit(dynamics.store, folder, system, settings.kind, frames, settings.seed, replica)
        for replica in range(settings.replicas)
    ]
    for done, replica in enumerate(pending, start=1):
        replica.result()
        progress(done / len(pending))
