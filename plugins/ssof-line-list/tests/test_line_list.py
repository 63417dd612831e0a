import numpy as np
import pytest
from ssof_line_list.regularizer import LineList

from ssof_core import SPEED_OF_LIGHT, InputError, Regularizer, Spectrum

H_ALPHA = 6564.61
FEATURE = Spectrum("stellar", "feature", np.geomspace(6558, 6570, 1000), lsf_width=2500.0)


@pytest.fixture
def make(tmp_path):
    def make(text=f"{H_ALPHA}\n3934.78\n", **options):
        (tmp_path / "lines.csv").write_text(text, "utf-8")
        return LineList(**{"file": tmp_path / "lines.csv", "medium": "vacuum", "star_velocity": 0} | options)

    return make


@pytest.mark.parametrize(
    "options", [{}, {"text": "name;air\nHα;6562,80\n", "column": "air", "medium": "air"}, {"star_velocity": -110_000}]
)
def test_the_free_window_is_where_the_star_has_the_line(make, options):
    diagonal = make(**options).curvature(np.zeros(1000), FEATURE)[0]
    free = SPEED_OF_LIGHT * np.log(FEATURE.wavelength[diagonal == diagonal.min()] / H_ALPHA)
    assert free[[0, -1]] - options.get("star_velocity", 0) == pytest.approx([-30_000, 30_000], abs=700)


def test_the_gradient_and_curvature_are_the_penalty_s(make):
    part, vector = make(), np.random.default_rng(0).normal(0, 0.01, 1000)
    value, gradient = part.value_and_gradient(FEATURE)(vector)
    automatic = Regularizer.value_and_gradient(part, FEATURE)(vector)
    assert value == pytest.approx(float(automatic[0]), rel=1e-4)
    np.testing.assert_allclose(gradient, automatic[1], rtol=1e-3, atol=1)
    for node in (100, 550):
        column = part.value_and_gradient(FEATURE)(np.eye(1000)[node])[1]
        np.testing.assert_allclose(column[node : node + 3], part.curvature(vector, FEATURE)[:, node])


@pytest.mark.parametrize(("kind", "role"), [("stellar", "template"), ("telluric", "feature")])
def test_other_vectors_are_left_alone(make, kind, role):
    assert make().strength(Spectrum(kind, role, FEATURE.wavelength, 2500.0)) == 0


def test_nanometres_are_refused(make):
    with pytest.raises(InputError, match=r"lines.csv, line 2: 656.461 is not between 2000"):
        make("nm\n656.461\n")
