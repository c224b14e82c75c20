from memkern.equation.forms import FORMS

FIGURES = ["fig1_kernel", "fig2_sections", *["fig3_noise", "fig4_position_fdt"] * has_noise(MODELS[0]), "fig5_checks"]
FIGURES += ["diffusivity"] * any(FORMS[model.form].has_friction for model in STUDY.models.values())
FIGURES += ["windows"] * STUDY.windowed
FIGURES += ["forms"] * (len({model.form for model in STUDY.models.values()}) > 1)
FIGURES += ["modes", "resimulation"] * bool(RESIMULATE)
PNG, PDF = (expand(f"{OUT}/figures/{{figure}}.{kind}", figure=FIGURES) for kind in ("png", "pdf"))


rule summary:
    """With every figure, which its page holds."""
    input:
        **all_results(),
    output:
        json=f"{OUT}/summary.json",
        text=f"{OUT}/summary.txt",
        page=report(
            f"{OUT}/summary.html", "../report/summary.rst", "Summary", labels={"page": "Warnings and provenance"}
        ),
        png=[
            report(file, f"../report/{figure}.rst", "Figures", labels={"figure": figure})
            for figure, file in zip(FIGURES, PNG)
        ],
        pdf=PDF,
    log:
        f"{LOGS}/summary.log",
    benchmark:
        f"{LOGS}/summary.tsv"
    localrule: True
    conda:
        ENVIRONMENT
    params:
        settings=settings(STUDY.document()),
        code=code("summary.py", *(f"presentation/figures/{figure}.py" for figure in FIGURES)),
    script:
        "../scripts/summary.py"


for target, files in {"figures": [*PNG, *PDF], **dict(zip(FIGURES, zip(PNG, PDF)))}.items():

    rule:
        name:
            target
        input:
            list(files),
        localrule: True
