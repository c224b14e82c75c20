"""The summary leads with the minima, the barriers and the rate, and says what each number is worth."""

from pathlib import Path

import numpy as np
import pytest
from double_well import Overdamped, Switching
from slab import Slab
from studies import summarised

from memkern import InputError
from memkern.base.formatting import format_with_error
from memkern.frames.inputs import as_runs
from memkern.frames.windows import assigned
from memkern.presentation import tables, terminal_text
from memkern.presentation.figures import permeability
from memkern.study import loading


@pytest.fixture
def run_study(fit, tmp_path):
    def run(runs, max_lag, size=10, **keys):
        fit(runs, max_lag=max_lag, form="diffusive", size=size).save(tmp_path / "main")
        _, summary = summarised(tmp_path, ["main"], runs, states="auto", **keys)
        return summary, terminal_text.text(summary, "out")

    return run


def assert_within_errors(numbers, exact):
    assert abs(numbers["value"] - exact) < 3 * numbers["se"] < 0.3 * exact


@pytest.mark.parametrize(
    ("value", "se", "text"),
    [
        (62232, 20806, "(6.2 ± 2.1) × 10⁴"),
        (1052.3, 104, "1050 ± 100"),
        (0.02417, 0.0024, "0.0242 ± 0.0024"),
        (-1.603e-13, 9.2e-15, "(-1.603 ± 0.092) × 10⁻¹³"),
        (-0.001, 0.38, "0.00 ± 0.38"),
        (2.5e7, 0, "2.5 × 10⁷"),
        (np.nan, 1, "unknown"),
    ],
)
def test_a_value_is_rounded_to_its_error(value, se, text):
    assert format_with_error(value, se) == text


def test_a_bound_is_written_as_one():
    assert [format_with_error(512_345, 9e4, bound) for bound in ("lower", "upper")] == ["> 5.1 × 10⁵", "< 5.1 × 10⁵"]


def test_a_double_well(run_study):
    system = Overdamped()
    runs = as_runs(system.runs(10, 20_000, 0.01, seed=3), 0.01)
    summary, text = run_study(runs, 0.1, units={"time": "ps"}, sections=[0.4])
    left, top, right = summary["answer"]["extrema"]
    (section,) = summary["answer"]["sections"]
    assert_within_errors(section["pmf"], system.pmf(0.4) - system.pmf(1))
    assert_within_errors(section["diffusivity"], 1 / system.friction(0.4))
    assert "section   0.4" in text
    np.testing.assert_allclose([left["x"], top["x"], right["x"]], [-1, 0, 1], atol=0.06)
    assert_within_errors(top["heights"][0]["height"], system.barrier)
    assert_within_errors(top["diffusivity"], 1 / system.friction(top["x"]))
    for rate in summary["answer"]["rates"].values():
        for key in ("rate", "counted_rate"):
            assert_within_errors(rate[key], 1 / system.passage_time(rate["start"], rate["end"]))
    assert summary["answer"]["validation"]["verdict"] == "passed" and not summary["warnings"]
    order = ["barrier", "Recommended", "ps⁻¹, from", "passed", "No warnings", "Smoluchowski", "applies", "permeability"]
    assert [text.index(words) for words in order] == sorted(text.index(words) for words in order)


def test_a_single_well_has_no_rate_and_no_warning(run_study, plain):
    summary, text = run_study(as_runs([x[::5] for x in plain[:10]], 0.1), 6, validate=False)
    assert [point["kind"] for point in summary["answer"]["extrema"]] == ["minimum"]
    assert not summary["answer"]["rates"] and "two wells" in text and "untested" in text and not summary["warnings"]


def test_counted_passages_expose_smoluchowskis_time(run_study):
    summary, text = run_study(as_runs(Switching().runs(20, 20_000, 0.01, seed=1), 0.01), 0.1)
    warnings = {warning["code"]: warning["message"] for warning in summary["warnings"]}
    assert "counted in the data" in warnings["markov_rate"] and "poor_prediction" in warnings
    assert "do not rely on its rate" in text


def test_an_angle_has_no_permeability(run_study):
    runs = as_runs(Overdamped(circle=True, step=1e-3).runs(4, 20_000, 0.02, seed=1), 0.02, 2 * np.pi)
    summary, text = run_study(runs, 0.2, size=12, validate=False)
    assert [point["kind"] for point in summary["answer"]["extrema"]].count("barrier") == 2
    assert "Smoluchowski" in text and "permeability" not in text


def test_uncorrelated_frames_read_as_a_pmf(run_study):
    series, windows = Overdamped(barrier=8).windows(np.linspace(-1.3, 1.3, 14), 100, 500, 0.2, seed=1)
    summary, text = run_study(assigned(as_runs(series, 0.2), windows), 2, units={"time": "ps"})
    (unresolved,) = [warning["message"] for warning in summary["warnings"] if warning["code"] == "unresolved"]
    assert "0.2 ps apart" in unresolved and "stride" not in unresolved
    assert_within_errors(summary["answer"]["extrema"][1]["heights"][0]["height"], 8)
    assert summary["answer"]["validation"]["verdict"] == "untested" and "only the PMF" in text
    assert not any(words in text for words in ("FAILED", "D there", "Smoluchowski", "Recommended"))


def test_a_membrane_leads_with_its_permeability_in_real_units(fit, tmp_path):
    slab = Slab(barrier=2)
    runs, model = slab.runs(80, 5000, 1.0, seed=1), {"form": "diffusive", "size": "auto", "symmetric": True}
    fit(runs, max_lag=8, **model).save(tmp_path / "main")
    keys = {"models": {"main": model}, "units": {"cv": ["Å"], "time": "ps"}, "states": "auto", "validate": False}
    results, summary = summarised(tmp_path, ["main"], runs, **keys)
    membrane = summary["answer"]["membrane"]
    exact = slab.permeability(membrane["start"], membrane["end"]) * np.exp(-slab.pmf(membrane["start"]))
    assert_within_errors(membrane["permeability"]["converted"], 1e4 * exact)  # 1 Å/ps is 10^4 cm/s
    assert_within_errors(membrane["bulk_lateral_diffusivity"]["converted"], 1e-4 * slab.bulk)
    assert not summary["warnings"]
    text = terminal_text.text(summary, "out")
    assert text.index("cm/s") < text.index("counted crossings") < text.index("Minima") < text.index("Without symmetry")
    assert len(permeability.draw(results).axes) == 3 and "parallel" in permeability.caption(results)
    table = tables.membrane_table(results.membrane)
    assert np.std(table["pmf"] - slab.pmf(table["x"])) < 0.08 and abs(table["pmf"][0]) < 0.08


@pytest.mark.parametrize(("unit", "kT"), [("kJ/mol", 2.49434), ("kcal/mol", 0.596161), ("eV", 0.0258520), ("kT", 1)])
def test_the_temperature_sets_kT(unit, kT):
    study = {"name": "a", "max_lag": 1, "simulation": {"system": "butane", "replicas": 1, "steps": 1000}}
    resolved = loading.resolve(study | {"temperature": 300, "units": {"energy": unit}}, [Path()])
    assert resolved.kT == pytest.approx(kT, rel=1e-5) and loading.resolve(resolved.document(), [Path()]) == resolved
    for keys, words in (({"units": {"energy": unit}, "kT": 7}, "Remove one"), ({"units": {"energy": "kJ"}}, "kJ/mol")):
        with pytest.raises(InputError, match=words):
            loading.resolve(study | {"temperature": 300, **keys}, [Path()])
