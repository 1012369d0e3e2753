import numpy as np
import pytest
import xarray as xr
from results.datasets import MEAN, result, runs
from scipy import stats

from mlcf.core.errors import InputError
from mlcf.results.netcdf import read_dataset, write_dataset


def test_the_file_has_the_promised_variables(tmp_path):
    write_dataset(result(seed=2**70), tmp_path / "r.nc")
    with xr.open_dataset(tmp_path / "r.nc") as found:
        value = found.sel(output="value")
        assert value.lower < value.estimate < value.upper
        assert abs(value.estimate - MEAN) < 5 * value.std_error
        assert found.runs.dims == found.failed.dims == ("level",)
        assert found.runs.values.tolist() == [40, 16, 8] and int(found.seed) == 2**70


def test_a_damaged_or_newer_file_is_refused(tmp_path):
    path = tmp_path / "r.nc"
    write_dataset(result(estimator={"method": "mlmc"}).assign_attrs(format_version=2), path)
    with pytest.raises(InputError, match="format version 2"):
        read_dataset(path)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match="cannot be read"):
        read_dataset(path)


def test_savings_follow_from_the_exact_variances():
    costs = np.array([1, 40, 1600])
    found = result(runs((40_000, 4000, 1000)), costs=list(costs), estimator={"method": "mlmc"})
    x, weights = np.polynomial.hermite_e.hermegauss(40)
    f = np.exp(x / 2) + x**2 / 4.0 ** np.arange(3)[:, None]

    def variance(values):
        return np.cov(values, aweights=weights, ddof=0)

    wanted = ((found.upper - found.lower).item() / 2 / stats.norm.ppf(0.975)) ** 2
    terms = np.diag(variance(np.diff(f, axis=0, prepend=0)))
    mlmc = np.sqrt(terms * [1, 41, 1640]).sum() ** 2 / wanted
    assert found.mlmc_saving.item() * found.cost == pytest.approx(mlmc, rel=0.15)
    assert found.mc_runs.item() == pytest.approx(variance(f[2]) / wanted, rel=0.25)
    assert found.mc_saving.item() * found.cost == pytest.approx(found.mc_runs.item() * 1600)
