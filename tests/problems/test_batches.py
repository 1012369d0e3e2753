import numpy as np
import pytest

from mlcf.problems import illustration, ode, synthetic


@pytest.mark.parametrize(
    ("simulator", "inputs", "setting"),
    [(ode.integral, 2, 32), (synthetic.kernel_sum, 2, 3), (illustration.euler, 1, 200)],
)
def test_a_run_does_not_depend_on_its_batch(simulator, inputs, setting):
    points = np.random.default_rng(0).random((37, inputs))
    batches = [simulator(*batch.T, setting) for batch in np.split(points, [1, 4, 20])]
    assert np.array_equal(np.concatenate(batches), simulator(*points.T, setting))
