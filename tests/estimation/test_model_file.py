"""Stored models. The files of format 1 are never written again: every later release must read them."""

import json
from pathlib import Path

import numpy as np
import pytest

import memkern

FORMAT_1 = Path(__file__).parent.parent / "format_1"
STORED = ["periodic", "two_variables", "minimal", "instantaneous", "phase_space"]


def check(model, name):
    """Against what the release that wrote the file made of it."""
    expected = json.loads((FORMAT_1 / name / "expected.json").read_text())
    assert repr(model) == expected["repr"]
    assert [[finding.code, finding.message] for finding in model.warnings] == expected["warnings"]
    for call in expected["calls"]:
        np.testing.assert_allclose(getattr(model, call["method"])(*call["arguments"]), call["value"], 1e-10, 1e-12)
    np.testing.assert_allclose(model.noise(np.array(expected["noise"]["run"])), expected["noise"]["value"], atol=1e-10)


@pytest.mark.parametrize("name", STORED)
def test_a_model_of_format_1_has_the_numbers_that_it_had(name):
    check(memkern.load(FORMAT_1 / name), name)
