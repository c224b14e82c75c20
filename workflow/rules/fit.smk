# All stages of a model in one job, for small data.

for noisy in {has_noise(model) for model in MODELS}:

    rule:
        name:
            "fit" if noisy else "fit_without_noise"
        input:
            survey=rules.survey.output[0],
        output:
            **OF_A_MODEL,
            **(OF_ITS_NOISE if noisy else {}),
        log:
            f"{LOGS}/{{model}}/fit.log",
        benchmark:
            f"{LOGS}/{{model}}/fit.tsv"
        wildcard_constraints:
            model="|".join(re.escape(model) for model in MODELS if has_noise(model) == noisy),
        conda:
            ENVIRONMENT
        resources:
            mem_mb=growing(1500),
            runtime=minutes(16),
        params:
            settings=settings(lambda wildcards: model_of(wildcards).document()),
            main=lambda wildcards: wildcards.model == MODELS[0],
            pmf=lambda wildcards: LAUNCH.contents.get(model_of(wildcards).pmf),
            kT=STUDY.kT,
            code=code("fit.py"),
        script:
            "../scripts/fit.py"
