import numpy as np
import pytest
from scipy.interpolate import BSpline

from ssof_core.fit.optimise.objective import chi2_and_gradient
from ssof_core.model.loops import loops, plain
from ssof_core.model.terms import TERMS
from tests.fitting import problem_of, random_parameters, simulate

compiled_only = pytest.mark.skipif(loops is plain, reason="SSOF was built without a compiler")
NAMES = (
    "correlate",
    "blur",
    "gather",
    "interpolate",
    "spread",
    "exponential",
    "sum_of_products",
    "weighted_products",
    "factor_banded",
    "solve_banded",
)


def calls(size, dtype):
    """Of every loop, with rows that are shared, strided, of another type, and read far beyond their ends."""
    draw = np.random.default_rng(size)
    a, b, c = draw.normal(size=(3, 3, size)).astype(dtype)
    fraction, column = draw.random((3, size)).astype(dtype), draw.normal(size=(3, 1))
    yield "correlate", a, draw.normal(size=(3, 4)), np.array([[-7], [0], [size - 2]]), size + 5
    yield "correlate", a[0], draw.normal(size=(3, 21)), -10, max(size - 3, 1)
    yield "correlate", a[::-1, ::2], [1], np.array([[10**6], [-(10**6)], [1]]), size
    for rows in 1, 4, 9:
        yield "blur", draw.normal(size=(rows, size)).astype(dtype), draw.normal(size=(1, 13 * size)), rows == 4
    for rows, taps, transposed in (1, 17, False), (1, 17, True), (3, 5, False), (3, 5, True), (3, 1, True):
        yield "blur", a, draw.normal(size=(rows, taps * size)), transposed
    for position in fraction, np.round(fraction), fraction + b / 5 - 3, fraction + 9 * b, fraction + size:
        for degree in 1, 3:
            yield "interpolate", a, position, False, degree
            yield "interpolate", a, position, True, degree
            yield "spread", a, position, degree
    yield "gather", a, draw.integers(-3, size + 3, (3, size + 7))
    yield "exponential", a, b
    yield "exponential", a, b[0]
    for shape in (3, size), (3, 1), (1, size), (1, 1):
        yield "sum_of_products", a.dtype, [[a], [column, b[0], 2.0], [a, b, c, fraction, c[0], a], [column]], *shape
    yield "sum_of_products", a.dtype, [], 3, size
    yield "weighted_products", fraction, [a, b, c]
    for width in 1, 2, 9, 22:
        matrix = (draw.uniform(-1, 1, (size, width)) + 2 * width * np.eye(width)[0]).astype(dtype)
        yield "factor_banded", matrix
        yield "solve_banded", plain.factor_banded(matrix), a[0]


@compiled_only
@pytest.mark.parametrize("size", [1, 2, 31, 511, 512, 513, 1500])
@pytest.mark.parametrize(("dtype", "tolerance"), [("float32", 2e-5), ("float64", 1e-12)])
def test_the_compiled_loops_match_the_plain_ones(size, dtype, tolerance):
    cases = list(calls(size, dtype))
    assert {name for name, *_ in cases} == {name for name in dir(loops) if name[0] != "_"} == set(NAMES)
    for name, *arguments in cases:
        fast, slow = (getattr(each, name)(*arguments) for each in (loops, plain))
        np.testing.assert_allclose(fast, slow, 0, tolerance * (1 + np.abs(slow).max()), err_msg=name, strict=True)


def test_the_exponential_is_right_to_the_last_bits_and_bounded():
    logs = np.linspace(-70, 30, 100_001, dtype="float32")[None]
    np.testing.assert_allclose(loops.exponential(logs, 0 * logs), np.exp(logs.astype(float).clip(-60, 20)), 2.5e-7)


@pytest.mark.parametrize("degree", [1, 3])
def test_interpolation_reads_the_spline_and_spreading_is_its_transpose(degree):
    values, position, other = np.random.default_rng(0).normal(0, 2, (3, 1, 60))
    knots = np.arange(101 + degree) - 20 - (degree + 1) // 2
    spline, at = BSpline(knots, np.pad(values[0], 20), degree), np.arange(60) + position
    np.testing.assert_allclose(plain.interpolate(values, position, False, degree), spline(at), atol=1e-12)
    np.testing.assert_allclose(plain.interpolate(values, position, True, degree), spline(at, 1), atol=1e-12)
    assert np.vdot(plain.spread(other, position, degree), values) == pytest.approx(np.vdot(other, spline(at)))


@pytest.mark.parametrize("wild", [np.nan, np.inf, -np.inf, 1e30, -1e30])
def test_a_wild_position_spoils_no_other_node(wild):
    values, position = np.ones((2, 700), "float32"), np.full((2, 700), 0.5, "float32")
    position[0, 300], position[1] = wild, wild
    with np.errstate(invalid="ignore"):
        read = loops.interpolate(values, position, False, 3)
        assert loops.spread(values, position, 3)[0, 310:690] == pytest.approx(1)
    assert np.delete(read[0], 300)[2:-2] == pytest.approx(1)
    assert not np.nan_to_num(read[1]).any()
    assert np.isnan(loops.exponential(values * np.nan, values)).all()


@compiled_only
def test_arguments_that_make_no_sense_are_refused():
    a, short, few = np.ones((3, 40)), np.ones((3, 39)), np.ones((2, 40))
    for name, *arguments in [
        ("correlate", a, few, 0, 40),
        ("correlate", a, [1], 0, -1),
        ("correlate", a[None], [1], 0, 40),
        ("blur", a, short, False),
        ("blur", a, few, False),
        ("gather", a, few),
        ("interpolate", a, short, False, 3),
        ("spread", a, few, 3),
        ("exponential", a, short),
        ("sum_of_products", a.dtype, [[a, short]], 3, 40),
        ("sum_of_products", a.dtype, [[a]], 2, 40),
        ("sum_of_products", a.dtype, [[a]], 3, 0),
        ("weighted_products", a, [a, few]),
        ("solve_banded", a, a[0]),
        ("factor_banded", -a),
    ]:
        with pytest.raises(ValueError, match=r"differ|suit|negative|axes|definite"):
            getattr(loops, name)(*arguments)


@compiled_only
@pytest.mark.parametrize(("model", "terms"), [({}, TERMS[1:]), ({"product": "pixel"}, ())])
def test_the_model_is_the_same_without_a_compiler(monkeypatch, model, terms):
    problem = problem_of(simulate(epochs=5, pixels=300), precision="float64", **model)
    parameters, weights = random_parameters(problem, terms=[term() for term in terms]), [problem.blocks[0].weight]
    fast = chi2_and_gradient(problem, parameters, weights)[1].flatten()
    for name in NAMES:
        monkeypatch.setattr(loops, name, getattr(plain, name))
    slow = chi2_and_gradient(problem, parameters, weights)[1].flatten()
    np.testing.assert_allclose(fast, slow, 1e-8, 1e-10 * np.abs(slow).max())
