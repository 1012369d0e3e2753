"""The scale of an output changes nothing else, from the plan to the report."""

import numpy as np
import pytest

import mlcf
from mlcf.results.page import report_page

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def result(scale, method):
    return mlcf.run(
        lambda x, cells: scale * np.exp(np.sin(3 * x)) * (1 + x / cells**2),
        inputs={"x": {"distribution": "uniform", "low": 0, "high": 3}},
        levels=[{"cells": 2}, {"cells": 4}, {"cells": 8}],
        costs=[1, 4, 16],
        budget=400,
        estimator={"method": method},
    )


@pytest.mark.parametrize("method", ["auto", "mlmc"])
def test_outputs_whose_squares_overflow_or_vanish(method):
    plain = result(1.0, method)
    expected = plain.to_xarray()
    for scale in (2.0**-700, 2.0**700):
        scaled = result(scale, method)
        found = scaled.to_xarray()
        assert list(scaled.runs) == list(plain.runs)
        assert not any("kurtosis" in warning for warning in scaled.warnings)
        for name in ("estimate", "std_error", "bias", "difference_mean"):
            np.testing.assert_allclose(found[name] / scale, expected[name], rtol=1e-4)
        for name in ("kurtosis", "consistency", "alpha", "beta", "mc_saving"):
            np.testing.assert_allclose(found[name], expected[name], rtol=1e-4)
        np.testing.assert_allclose(found.mlmc_saving, expected.mlmc_saving, rtol=0.3)
        assert report_page(found).count("<img") == report_page(expected).count("<img")
