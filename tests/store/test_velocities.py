import pytest

from ssof_core import load_velocities
from ssof_core.store.results import save


def test_a_run_its_folder_and_its_table_agree(result, tmp_path):
    save(result, tmp_path)
    for source in (result, tmp_path, tmp_path / "results.h5", tmp_path / "rv.csv"):
        table = load_velocities(source)
        assert (table.rv.tolist(), table.instrument) == ([1.5, -1.5], ("toy", "toy"))
        assert table.bjd == pytest.approx(result.bjd[:2], abs=1e-8, rel=0)
