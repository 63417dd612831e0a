from pathlib import Path

from ssof_core.store.schemas import write_schemas


def contents(folder):
    return {path.name: path.read_text(encoding="utf-8") for path in folder.glob("*.json")}


def test_the_schemas_are_current(tmp_path):
    write_schemas(tmp_path)
    current = contents(Path(__file__).parents[2] / "schemas") == contents(tmp_path)
    assert current, "regenerate them: python -m ssof_core.store.schemas"
