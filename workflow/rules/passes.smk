# For large data, each stage of a model is a job of its own. A pass over the frames is split into BATCHES jobs,
# which can run side by side.


# Choose the model's basis and features.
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
        settings=json_param(lambda wildcards: model_of(wildcards).document()),
        main=lambda wildcards: wildcards.model == MODELS[0],
        pmf=lambda wildcards: LAUNCH.contents.get(model_of(wildcards).pmf),
        code=code_param("plan.py"),
    script:
        "../scripts/plan.py"


# Accumulate the sums at lag 0, which give the mean force and the mass, over one batch of blocks.
rule mean_force:
    input:
        survey=rules.survey.output[0],
        plan=rules.plan.output[0],
    output:
        directory(f"{WORK}/{{model}}/mean_force_{{batch}}_of_{BATCHES}"),
    log:
        f"{LOGS}/{{model}}/mean_force_{{batch}}.log",
    benchmark:
        f"{LOGS}/{{model}}/mean_force_{{batch}}.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=doubling_on_retry(600),
        runtime=runtime_minutes(1, BATCHES),
    params:
        batches=BATCHES,
        code=code_param("mean_force.py"),
    script:
        "../scripts/mean_force.py"


# Accumulate the time correlations over one batch of blocks.
rule lagged_sums:
    input:
        survey=rules.survey.output[0],
        plan=rules.plan.output[0],
        static=batches_of(rules.mean_force),
    output:
        directory(f"{WORK}/{{model}}/lagged_sums_{{batch}}_of_{BATCHES}"),
    log:
        f"{LOGS}/{{model}}/lagged_sums_{{batch}}.log",
    benchmark:
        f"{LOGS}/{{model}}/lagged_sums_{{batch}}.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=doubling_on_retry(1000),
        runtime=runtime_minutes(5, BATCHES),
    params:
        batches=BATCHES,
        code=code_param("lagged_sums.py"),
    script:
        "../scripts/lagged_sums.py"


# Solve for the memory kernel, and write the model and its tables.
rule kernel:
    input:
        survey=rules.survey.output[0],
        plan=rules.plan.output[0],
        static=batches_of(rules.mean_force),
        sums=batches_of(rules.lagged_sums),
    output:
        **MODEL_OUTPUTS,
    log:
        f"{LOGS}/{{model}}/kernel.log",
    benchmark:
        f"{LOGS}/{{model}}/kernel.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=doubling_on_retry(1000),
        runtime=runtime_minutes(2) if STUDY.only_windows else doubling_on_retry(10),  # windows take a pass for their diagnostics
    params:
        kT=STUDY.kT,
        code=code_param("kernel.py"),
    script:
        "../scripts/kernel.py"


# Reconstruct the noise, and accumulate its sums over one batch of blocks.
rule noise_sums:
    input:
        survey=rules.survey.output[0],
        model=rules.kernel.output.model,
    output:
        directory(f"{WORK}/{{model}}/noise_sums_{{batch}}_of_{BATCHES}"),
    log:
        f"{LOGS}/{{model}}/noise_sums_{{batch}}.log",
    benchmark:
        f"{LOGS}/{{model}}/noise_sums_{{batch}}.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=doubling_on_retry(1500),
        runtime=runtime_minutes(10, BATCHES),
    params:
        batches=BATCHES,
        code=code_param("noise_sums.py"),
    script:
        "../scripts/noise_sums.py"


# Turn the sums of the noise into its statistics and tables.
rule noise_statistics:
    input:
        model=rules.kernel.output.model,
        sums=batches_of(rules.noise_sums),
    output:
        **NOISE_OUTPUTS,
    log:
        f"{LOGS}/{{model}}/noise_statistics.log",
    benchmark:
        f"{LOGS}/{{model}}/noise_statistics.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=doubling_on_retry(1500),
        runtime=doubling_on_retry(10),
    params:
        code=code_param("noise_statistics.py"),
    script:
        "../scripts/noise_statistics.py"
