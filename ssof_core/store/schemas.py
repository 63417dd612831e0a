"""JSON Schema of the data models. `python -m ssof_core.store.schemas` writes schemas/ and docs/reference/config.md."""

import json
from pathlib import Path

from pydantic import BaseModel

from ssof_core.config.model import Config
from ssof_core.config.reference import reference_page
from ssof_core.data.exposure import Exposure
from ssof_core.data.series import OrderSeries
from ssof_core.planets.results import OrbitFit
from ssof_core.planets.search import PlanetSearch
from ssof_core.plugin.registry import DISTRIBUTION
from ssof_core.plugin.settings import part_options
from ssof_core.results.library import TelluricLibrary
from ssof_core.results.run import Run

DIALECT = "https://json-schema.org/draft/2020-12/schema"
MODELS: dict[str, type[BaseModel]] = {
    "config.json": Config,
    "exposure.json": Exposure,
    "orbit.json": OrbitFit,
    "order-series.json": OrderSeries,
    "run.json": Run,
    "search.json": PlanetSearch,
    "telluric-library.json": TelluricLibrary,
}


def write_schemas(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, model in MODELS.items():
        schema = {"$schema": DIALECT} | model.model_json_schema()
        (folder / name).write_text(json.dumps(schema, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")


if __name__ == "__main__":
    Path("docs/reference").mkdir(parents=True, exist_ok=True)
    Path("docs/reference/config.md").write_text(reference_page(part_options(DISTRIBUTION)), encoding="utf-8")
    write_schemas(Path("schemas"))
