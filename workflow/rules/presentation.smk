from memkern.equation.forms import FORMS

FIGURES = ["fig1_kernel", "fig2_sections", *["fig3_noise", "fig4_position_fdt"] * has_noise(MODELS[0]), "fig5_checks"]
FIGURES += ["diffusivity"] * any(FORMS[model.form].has_friction for model in STUDY.models.values())
FIGURES += ["windows"] * STUDY.windowed
FIGURES += ["forms"] * (len({model.form for model in STUDY.models.values()}) > 1)
FIGURES += ["modes", "resimulation"] * bool(RESIMULATE)
WITH_NOISE = ["fig3_noise", "fig4_position_fdt", "summary"]


for figure in FIGURES:

    rule:
        name:
            figure
        input:
            **results_of(figure),
        output:
            report(f"{OUT}/figures/{figure}.png", f"../report/{figure}.rst", "Figures", labels={"figure": figure}),
            f"{OUT}/figures/{figure}.pdf",
        log:
            f"{LOGS}/figures/{figure}.log",
        benchmark:
            f"{LOGS}/figures/{figure}.tsv"
        localrule: True
        conda:
            ENVIRONMENT
        params:
            figure=figure,
            settings=settings(part(STUDY, "labels", "units", "sections", "section_times")),
            models=MODELS,
            code=code("figure.py", f"presentation/figures/{figure}.py"),
        script:
            "../scripts/figure.py"


rule figures:
    input:
        expand(f"{OUT}/figures/{{figure}}.{{suffix}}", figure=FIGURES, suffix=["png", "pdf"]),
    localrule: True


rule summary:
    input:
        **results_of("summary"),
        survey=rules.survey.output[0],
    output:
        json=f"{OUT}/summary.json",
        text=f"{OUT}/summary.txt",
        page=report(
            f"{OUT}/summary.html", "../report/summary.rst", "Summary", labels={"page": "Warnings and provenance"}
        ),
    log:
        f"{LOGS}/summary.log",
    benchmark:
        f"{LOGS}/summary.tsv"
    localrule: True
    conda:
        ENVIRONMENT
    params:
        settings=settings(STUDY.document()),
        code=code("summary.py"),
    script:
        "../scripts/summary.py"
