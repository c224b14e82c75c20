rule survey:
    input:
        **STORED,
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
        mem_mb=growing(600),
        runtime=minutes(0.2),
    params:
        max_lag=STUDY.max_lag,
        blocks=STUDY.blocks,
        settings=settings(
            part(STUDY, "stride", "discard") | (part(STUDY.simulation, "cv", "period") if STUDY.simulation else {})
        ),
        code=code("survey.py"),
    script:
        "../scripts/survey.py"


rule plan:
    input:
        survey=rules.survey.output[0],
    output:
        f"{WORK}/{{model}}/plan.npz",
    log:
        f"{LOGS}/{{model}}/plan.log",
    benchmark:
        f"{LOGS}/{{model}}/plan.tsv"
    localrule: True
    conda:
        ENVIRONMENT
    params:
        settings=settings(lambda wildcards: model_of(wildcards).document()),
        main=lambda wildcards: wildcards.model == MODELS[0],
        pmf_changed=lambda wildcards: (file := model_of(wildcards).pmf) and os.path.getmtime(file),
        code=code("plan.py"),
    script:
        "../scripts/plan.py"


rule project:
    input:
        survey=rules.survey.output[0],
        plan=rules.plan.output[0],
    output:
        directory(f"{WORK}/{{model}}/project_{{batch}}_of_{BATCHES}"),
    log:
        f"{LOGS}/{{model}}/project_{{batch}}.log",
    benchmark:
        f"{LOGS}/{{model}}/project_{{batch}}.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=growing(600),
        runtime=minutes(1, BATCHES),
    params:
        batches=BATCHES,
        code=code("project.py"),
    script:
        "../scripts/project.py"


rule correlate:
    input:
        survey=rules.survey.output[0],
        plan=rules.plan.output[0],
        projected=batches_of(rules.project),
    output:
        directory(f"{WORK}/{{model}}/correlate_{{batch}}_of_{BATCHES}"),
    log:
        f"{LOGS}/{{model}}/correlate_{{batch}}.log",
    benchmark:
        f"{LOGS}/{{model}}/correlate_{{batch}}.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=growing(1000),
        runtime=minutes(5, BATCHES),
    params:
        batches=BATCHES,
        code=code("correlate.py"),
    script:
        "../scripts/correlate.py"


rule solve:
    input:
        survey=rules.survey.output[0],
        plan=rules.plan.output[0],
        projected=batches_of(rules.project),
        sums=batches_of(rules.correlate),
    output:
        model=f"{OUT}/{{model}}/model.npz",
        kernel=f"{OUT}/{{model}}/kernel.parquet",
        profile=f"{OUT}/{{model}}/profile.parquet",
    log:
        f"{LOGS}/{{model}}/solve.log",
    benchmark:
        f"{LOGS}/{{model}}/solve.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=growing(1000),
        runtime=growing(10),
    params:
        kT=STUDY.kT,
        code=code("solve.py"),
    script:
        "../scripts/solve.py"


rule measure_noise:
    input:
        survey=rules.survey.output[0],
        model=rules.solve.output.model,
    output:
        directory(f"{WORK}/{{model}}/noise_{{batch}}_of_{BATCHES}"),
    log:
        f"{LOGS}/{{model}}/noise_{{batch}}.log",
    benchmark:
        f"{LOGS}/{{model}}/noise_{{batch}}.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=growing(1000),
        runtime=minutes(10, BATCHES),
    params:
        batches=BATCHES,
        code=code("measure_noise.py"),
    script:
        "../scripts/measure_noise.py"


rule noise:
    input:
        model=rules.solve.output.model,
        sums=batches_of(rules.measure_noise),
    output:
        statistics=f"{OUT}/{{model}}/noise.npz",
        tables=directory(f"{OUT}/{{model}}/noise"),
    log:
        f"{LOGS}/{{model}}/noise.log",
    benchmark:
        f"{LOGS}/{{model}}/noise.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=growing(1000),
        runtime=growing(10),
    params:
        code=code("noise.py"),
    script:
        "../scripts/noise.py"


rule models:
    input:
        expand(rules.solve.output, model=MODELS),
    localrule: True
