import numpy as np
import pytest

from tests.benchmarks.validation import plot, r95, table, validate


def test_r95_forgives_a_log_polynomial_and_nothing_else():
    x = np.linspace(-1, 1, 1000)
    true = np.tile(1 - 0.5 * np.sin(60 * x) ** 20, (3, 1))
    tilted = true * np.exp(0.2 + 0.1 * x**2)
    assert r95(true, tilted, 2) < 1e-9
    assert r95(true, tilted, 0) > 0.02
    assert r95(true, true + 0.01 * (-1) ** np.arange(1000), 2) == pytest.approx(0.01, rel=0.05)


def test_a_small_campaign_is_recovered_from_a_stored_run(tmp_path):
    (row,) = rows = validate(tmp_path, orders=[104], pixels=600, first_epochs=16, epochs=24)
    assert 0 < max(row["telluric"], row["stellar"], row["total"]) < 0.01
    assert 0.5 < row["rms"] / row["error"] < 1.8
    assert "| 104 |" in table(rows)
    plot(rows, tmp_path / "figure.png")
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")
