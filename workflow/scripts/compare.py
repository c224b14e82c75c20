from typing import TYPE_CHECKING

from memkern.base import archive, jobs
from memkern.frames import dataset
from memkern.prediction import compare, dynamics, embed, observables
from memkern.presentation import tables

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with jobs.reporting(snakemake.log[0], "compare"):
    sources = {"data": dataset.load(snakemake.input.survey).source.open()}
    sources |= {kind: dynamics.stored(snakemake.input[kind]) for kind in dynamics.KINDS}
    shortest = min(len(run) * run.dt for runs in sources.values() for run in runs)
    protocol = observables.protocol(embed.load(snakemake.input.embedding), snakemake.params.states, shortest)
    every = {source: observables.observe(runs, protocol) for source, runs in sources.items()}
    archive.save(snakemake.output.observed, every)
    rows = compare.rows(every)
    tables.write(snakemake.output.comparison, {key: [row[key] for row in rows] for key in rows[0]})
    tables.write(snakemake.output.curves, compare.curves_table(every))
