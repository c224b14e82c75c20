import json
from typing import TYPE_CHECKING

from memkern import archive, jobs, surveyed, tables
from memkern.resimulation import comparison, dynamics, embedding, observables

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

with jobs.reporting(snakemake.log[0], "compare"):
    sources = {"data": surveyed.load(snakemake.input.survey).source.open()}
    sources |= {kind: dynamics.stored(snakemake.input[kind]) for kind in dynamics.KINDS}
    shortest = min(len(run) * run.dt for runs in sources.values() for run in runs)
    states = json.loads(snakemake.params.settings)["states"]
    protocol = observables.protocol(embedding.load(snakemake.input.embedding), states, shortest)
    every = {source: observables.observe(runs, protocol) for source, runs in sources.items()}
    archive.save(snakemake.output.observed, every)
    rows = comparison.rows(every)
    tables.write(snakemake.output.comparison, {key: [row[key] for row in rows] for key in rows[0]})
    tables.write(snakemake.output.curves, comparison.curves_table(every))
