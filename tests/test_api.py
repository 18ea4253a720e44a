import json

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


def test_the_public_names_are_those_that_the_manual_lists():
    names = (
        "InputError InputWarning Model Result acr estimate_areas fit load propagate run sensitivity"
    )
    assert sorted(flintpy.__all__) == names.split()
    assert all(callable(getattr(flintpy, name)) for name in flintpy.__all__)
