# Snakemake reads this file on every run of this workflow.
rerun-incomplete: true
