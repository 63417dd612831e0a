import numpy as np

from ssof_core.fit.published.empca import doppler_empca, empca

X = np.linspace(0, 2 * np.pi, 400, endpoint=False)
WAVES = np.sin(np.outer([3, 7], X)) / np.sqrt(200)


def test_equal_weights_give_plain_pca():
    rng = np.random.default_rng(0)
    data = rng.normal(size=(30, 2)) * [5, 2] @ WAVES + rng.normal(0, 0.05, (30, 400))
    found = empca(data, np.ones_like(data), 2)
    np.testing.assert_allclose(np.abs(found.vectors @ np.linalg.svd(data)[2][:2].T), np.eye(2), atol=1e-6)
    np.testing.assert_allclose(found.scores, data @ found.vectors.T, atol=1e-9)


def test_noisy_edges_and_masked_values_do_not_distract():
    rng = np.random.default_rng(1)
    scores, middle = rng.normal(size=30), np.abs(X - np.pi) < 2.8
    sigma = np.where(middle, 0.02, 2.0) * rng.uniform(0.5, 2, (30, 1))
    data = np.outer(scores, WAVES[0]) + rng.normal(0, sigma)
    assert abs(np.corrcoef(np.linalg.svd(data)[0][:, 0], scores)[0, 1]) < 0.6
    masked = rng.random(data.shape) < 0.1
    masked[5] = masked[:, 0] = True
    data, weight = np.where(masked, 1e3, data), np.where(masked, 0, sigma**-2)
    found = empca(data, weight)
    assert abs(np.corrcoef(np.delete(found.scores[:, 0], 5), np.delete(scores, 5))[0, 1]) > 0.998
    assert abs(np.corrcoef(found.vectors[0, middle], WAVES[0, middle])[0, 1]) > 0.99
    assert found.scores[5, 0] == found.vectors[0, 0] == 0
    np.testing.assert_array_equal(found.vectors, empca(data, weight).vectors)


def test_doppler_shifts_go_to_the_velocities():
    rng = np.random.default_rng(2)
    velocity, scores, doppler = rng.normal(0, 50, 30), rng.normal(size=30), 0.1 * WAVES[0]
    weight = rng.uniform(0.2, 2, (30, 400)) * 1e6
    data = np.outer(velocity, doppler) + np.outer(scores, WAVES[1] + 4 * doppler) + rng.normal(0, weight**-0.5)
    shift, found = doppler_empca(data, weight, doppler)
    np.testing.assert_allclose(shift, velocity + 4 * scores, atol=0.2)
    assert abs(found.vectors[0] @ WAVES[1]) > 0.999
    assert abs(found.vectors[0] * weight.sum(axis=0) @ doppler) < 1e-12 * weight.sum()


def test_nothing_to_explain_gives_zeros():
    shift, found = doppler_empca(np.zeros((3, 400)), np.ones((3, 400)), np.zeros(400))
    assert not np.concatenate([shift, found.vectors[0], found.scores[:, 0]]).any()
