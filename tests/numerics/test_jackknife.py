"""The jackknife against the textbook error of a mean."""

from dataclasses import dataclass

import numpy as np
import pytest

from memkern.numerics import jackknife


@dataclass(frozen=True)
class Sums:
    frames: np.ndarray
    total: np.ndarray


def test_jackknife_of_a_mean_is_its_standard_error():
    values = np.random.default_rng(0).standard_normal(12)
    stack = jackknife.stacked(jackknife.replicates([Sums(np.array(1.0), np.array(value)) for value in values]))
    mean = jackknife.Statistic((stack.total / stack.frames).__getitem__, stack.frames)
    assert mean.se == pytest.approx(values.std(ddof=1) / np.sqrt(12))
