import importlib
import json
import re
from pathlib import Path

import pandas as pd
import pytest

import flintpy

pytestmark = pytest.mark.filterwarnings("ignore::flintpy.InputWarning")


def test_run_takes_a_flint_config_whole_or_in_parts(shared, tmp_path):
    config = shared / "flint" / "config" / "manual_point_forest.json"
    flints = pd.read_csv(shared / "flint" / "expected" / "manual_point_forest_flux.csv")
    parts = []
    for key, section in json.loads(config.read_text("utf-8-sig")).items():
        parts.append(tmp_path / f"{key}.json")
        parts[-1].write_text(json.dumps({key: section}))
    for given in config, parts:
        assert flintpy.run(given).flux["mean"].sum() == pytest.approx(
            flints["mean"].sum(), rel=1e-9
        )


def test_a_model_of_our_own_may_be_written_as_json(tmp_path):
    (tmp_path / "model.json").write_text(json.dumps({"results": {"r": "6 * 7"}}))
    assert flintpy.run(tmp_path / "model.json").results["central"].tolist() == [42]


PUBLIC = {
    "flintpy": "InputError InputWarning Model Result acr calibrate compare design "
    "estimate_areas fit load propagate read_sample run sensitivity "
    "sensitivity_chart validate",
    "flintpy.arrays": "Array Index Mask StandIn group ranges somewhere sums",
    "flintpy.dates": "Beyond Cadence Timeline When date_of day_number",
    "flintpy.errors": "InputError InputWarning at_place listing suggest warn",
    "flintpy.importer": "Imported Json Origin Rehearsal entries located open_database "
    "open_provider read_config read_json sheet_csv yaml_text",
    "flintpy.module": "Input Module Pool PoolView Setting State Step TableInput TableView "
    "Transfer derived event warn_of_unlike_years",
    "flintpy.provider": "Context Crs Draws Grid Layer Listing Location Provider Random "
    "ReadOptions RowFormula Sheet Strata Table Window canonical clean_text "
    "is_url read_sheet warn_of_lookalikes written_path",
    "flintpy.testing": "check_module",
}
"""A name that has been released never leaves this list."""


@pytest.mark.parametrize("home", PUBLIC)
def test_the_public_names_are_those_that_were_promised(home):
    module = importlib.import_module(home)
    assert sorted(module.__all__) == PUBLIC[home].split()
    assert all(callable(getattr(module, name)) for name in module.__all__)


def test_the_manual_imports_only_public_names():
    pages = (Path(__file__).parents[1] / "docs").rglob("*.md")
    text = "".join(page.read_text(encoding="utf-8") for page in pages)
    imports = re.findall(r"^from (flintpy\S*) import (.*)", text, re.M)
    assert imports
    for home, names in imports:
        assert set(names.split(", ")) <= set(PUBLIC[home].split())
