"""The compiled kernels for small matrices, against plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pyfditools._kernels import dense, null_vectors, projections, response, sizes
from pyfditools._kernels.sizes import gram_norms


def draw(*shape, seed=0):
    rng = np.random.default_rng([seed, *shape])
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


@pytest.mark.parametrize("shape", [(3, 4, 5), (1, 1, 1), (2, 0, 3), (0, 2, 2)])
@pytest.mark.parametrize("axis", [0, 1, -1, (0, 1), (-2, -1)])
def test_norms(shape, axis):
    for x in (draw(*shape), draw(*shape).real, np.asfortranarray(draw(*shape))[::-1]):
        assert_allclose(sizes.norms(x, axis), np.linalg.norm(x, axis=axis))


def test_entries_beyond_the_weights_do_not_count():
    x, weights = draw(3, 2, 5), np.array([2.0, 0.0, 3.0])
    x[..., 3:] = np.inf
    assert_allclose(
        sizes.norms(x, (1, 2), weights), np.linalg.norm(x[..., :3] * weights, axis=(1, 2))
    )


def test_the_largest_square_shows_what_is_not_a_number():
    x = np.array([[1.0, 2, 2], [0, 3, 0]])
    assert [sizes.largest_square(y) for y in (x, x.T, x[:, :2], x[:0])] == [13, 13, 13, 0]
    assert np.isnan(sizes.largest_square(x * [1, np.nan, 1]))


def test_whitened_values_have_the_lengths_that_the_covariance_gives():
    values, noise, floor = draw(3, 4, 5), draw(3, 4, 2), np.array([1, 1e-3, 2, 0.1])
    covariance = noise @ noise.conj().mT + np.diag(floor**2)
    white = projections.whitened(values, noise, floor)
    assert_allclose(
        white.conj().mT @ white, values.conj().mT @ np.linalg.solve(covariance, values), atol=1e-9
    )


def test_projection_ignores_sizes_and_dependent_columns():
    values, span = draw(3, 5, 4), draw(3, 5, 2)
    expected = values - span @ np.linalg.pinv(span) @ values
    wider = np.dstack([span * [1e-12, 1e9], span.sum(axis=2, keepdims=True), 0 * span])
    assert_allclose(projections.projected(values, wider, 2), expected, atol=1e-13)


@pytest.mark.parametrize("refine", [False, True])
def test_direct_response_is_infinite_at_a_pole_alone(refine):
    a, e = np.triu(draw(4, 4).real), np.eye(4)
    b, c, d = (draw(*shape).real for shape in ((4, 3), (2, 4), (2, 3)))
    values = response.direct_response(a, e, b, c, d, np.array([2j, a[1, 1]]), refine)
    assert_allclose(values[0], c @ np.linalg.solve(2j * e - a, b) + d)
    assert np.isinf(values[1]).all()


@pytest.mark.parametrize("discrete", [False, True])
def test_orthonormal_functions_have_the_unit_gramian(discrete):
    poles = np.array([-0.5 + 2j, -1, -0.1 + 0.3j, -3])
    poles = np.exp(poles) if discrete else poles
    f, g = null_vectors.orthonormal_pair(list(poles), discrete)
    defect = f @ f.T - np.eye(6) if discrete else f + f.T
    assert_allclose(defect + g @ g.T, 0, atol=1e-13)
    assert_allclose(np.poly(f), np.poly([*poles, *poles[::2].conj()]), atol=1e-12)


@pytest.mark.parametrize("shape", [(5, 2), (3, 3), (2, 4)])
def test_decompositions(shape):
    x = draw(*shape).real
    values, vt = dense.right_singular_vectors(x)
    assert_allclose(vt @ x.T @ x @ vt.T, np.diag(values**2), atol=1e-13)
    if shape[0] >= shape[1]:
        q, r = dense.complete_qr(x)
        assert_allclose(q.T @ x, np.triu(r), atol=1e-13)


@pytest.mark.parametrize("n", [1, 23, 24, 25, 48, 61])
def test_a_response_is_right_across_blocks_of_pivots(n):
    a, e, b, c = (
        draw(*shape, seed=k).real for k, shape in enumerate([(n, n)] * 2 + [(n, 3), (2, n)])
    )
    values, lengths = response.hessenberg_response(response.hessenberg_form(a, e, b, c), draw(2))
    states = np.linalg.solve(draw(2)[:, None, None] * e - a, b[None])
    assert_allclose(values, c @ states, rtol=1e-9)
    assert_allclose(lengths, np.linalg.norm(states, axis=1), rtol=1e-9)


def test_a_response_is_the_same_in_batches(monkeypatch):
    a, b, c = (draw(*shape).real for shape in ((4, 4), (4, 3), (2, 4)))
    points, form = draw(7), response.hessenberg_form(a, None, b, c)
    expected = c @ np.linalg.solve(points[:, None, None] * np.eye(4) - a, b[None])
    monkeypatch.setattr(response, "_WORK_OF_A_CALL", 250)
    assert_allclose(response.hessenberg_response(form, points)[0], expected)
    assert_allclose(response.direct_response(a, None, b, c, 0 * c @ b, points, False), expected)


@pytest.mark.parametrize("shape", [(1, 0), (0, 3), (1, 1), (1, 4), (4, 1), (2, 5), (5, 2), (3, 4)])
def test_gram_norms_are_the_largest_singular_values(shape):
    real, imaginary = np.random.default_rng(0).normal(size=(2, 3, 2, *shape))
    for values in (real, real + 1j * imaginary):
        expected = np.linalg.svd(values, compute_uv=False).max(axis=-1, initial=0)
        np.testing.assert_allclose(gram_norms(values), expected, rtol=1e-12, strict=True)
