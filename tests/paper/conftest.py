import numpy as np
import pytest

from mlcf.paper import bnn


@pytest.fixture(scope="session")
def wine_file(tmp_path_factory):
    """Made-up rows in the form of the real file, whose quality follows the first column."""
    rows = np.random.default_rng(0).normal(10, 2, (bnn.WINE_ROWS, len(bnn.WINE_COLUMNS)))
    rows[:, -1] = np.round(rows[:, 0] / 2)
    path = tmp_path_factory.mktemp("wine") / "wine.csv"
    header = ";".join(f'"{name}"' for name in bnn.WINE_COLUMNS)
    np.savetxt(path, rows, fmt="%.4f", delimiter=";", header=header, comments="")
    return path
