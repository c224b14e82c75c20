"""The jackknife against the textbook error of a mean."""

import numpy as np
import pytest

from memkern.numerics import jackknife


def test_jackknife_of_a_mean_is_its_standard_error():
    values = np.random.default_rng(0).standard_normal(12)
    sums = [{"frames": np.array(1.0), "total": np.array(value)} for value in values]
    stack = jackknife.stacked(jackknife.replicates(sums))
    mean = jackknife.Statistic((stack["total"] / stack["frames"]).__getitem__, stack["frames"])
    assert mean.se == pytest.approx(values.std(ddof=1) / np.sqrt(12))
