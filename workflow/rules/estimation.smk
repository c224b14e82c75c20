rule survey:
    input:
        **SURVEYED,
        remembered=lambda wildcards: REMEMBERED,
    output:
        f"{WORK}/survey.npz",
    log:
        f"{LOGS}/survey.log",
    benchmark:
        f"{LOGS}/survey.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=growing(600 if STUDY.fixed_lag else 1000),
        runtime=minutes(0.2 * STUDY.interpolate + 2 * (not STUDY.fixed_lag)),
    params:
        preparation=settings(part(STUDY, "max_lag", "stride", "interpolate", "discard", "split", "blocks")),
        kT=STUDY.kT if STUDY.windowed else 1.0,
        trial=settings(LAUNCH.facts),
        variables=settings(part(STUDY.simulation, "cv", "period") if STUDY.simulation else {}),
        code=code("survey.py"),
    script:
        "../scripts/survey.py"


OF_A_MODEL = {
    "model": f"{OUT}/{{model}}/model.npz",
    "kernel": f"{OUT}/{{model}}/kernel.parquet",
    "profile": f"{OUT}/{{model}}/profile.parquet",
}
OF_ITS_NOISE = {"statistics": f"{OUT}/{{model}}/noise.npz", "tables": directory(f"{OUT}/{{model}}/noise")}


include: "passes.smk" if STUDY.batches or BATCHES > 1 else "fit.smk"


rule models:
    input:
        expand(list(OF_A_MODEL.values()), model=MODELS),
    localrule: True
