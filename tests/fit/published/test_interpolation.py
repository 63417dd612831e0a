import numpy as np
import pytest
from tinygp import GaussianProcess, kernels

from ssof_core.fit.published.interpolation import interpolate
from ssof_core.model.matern import correlation

PRIOR = 0.2
NODES = np.linspace(-10, 70, 90)


@pytest.fixture
def pixels():
    """More epochs than one batch, with a gap, an empty epoch, an unsorted one, and a repeated pixel on a node."""
    rng = np.random.default_rng(0)
    position = np.sort(rng.uniform(0, 60, (18, 70)), axis=1)
    position[3] = rng.permutation(position[3])
    position[4, :2] = NODES[20]
    variance = 10 ** rng.uniform(-6, -2, position.shape)
    variance[1, 20:45] = variance[2] = np.inf
    values = 0.4 * np.sin(position / 3) + np.sqrt(variance) * rng.normal(size=position.shape)
    return position, np.where(np.isfinite(variance), values, np.nan), variance


@pytest.mark.parametrize("length", [0.3, 4.0, 40.0])
def test_matches_a_dense_gp(pixels, length):
    found = interpolate(*pixels, NODES, length, PRIOR)
    for epoch, good in enumerate(np.isfinite(pixels[2])):
        x, y, variance = (array[epoch, good] for array in pixels)
        cross = PRIOR * correlation((NODES[:, None] - x) / length)
        gain = np.linalg.solve(PRIOR * correlation((x[:, None] - x) / length) + np.diag(variance), cross.T).T
        np.testing.assert_allclose(found.mean[epoch], gain @ y, atol=1e-8)
        np.testing.assert_allclose(found.variance[epoch], PRIOR - (gain * cross).sum(axis=1), rtol=1e-6)


def test_matches_tinygp(pixels):
    found = interpolate(*pixels, NODES, 4.0, PRIOR)
    x, y, variance = (array[0] for array in pixels)
    expected = GaussianProcess(PRIOR * kernels.Matern52(4.0), x, diag=variance).condition(y, NODES, diag=0.0).gp
    np.testing.assert_allclose(found.mean[0], expected.mean, atol=1e-8)
    np.testing.assert_allclose(found.variance[0], expected.variance, rtol=1e-6)
