"""Every pool and flux of every stand, against libcbm's stored results and against libcbm itself."""

import os
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from sit_projects import by_flintpy, by_libcbm, largest_gap, need_libcbm, random_project

TOLERANCE = 1e-5
"""In t C/ha, as the specification has it."""

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture
def cbm(shared):
    need_libcbm()
    return shared / "data" / "cbm"


def compared(cbm, config, years, expected):
    found, areas = by_flintpy(config, years, cbm / "parameters" / "flux_indicators.csv")
    assert sorted(areas.index) == sorted(expected.loc[years].index)
    assert expected.shape[1] == 26 + 52
    assert largest_gap(found, expected) < TOLERANCE
    return areas


@pytest.mark.parametrize("case", ["stands", "tutorial2", "tutorial6", "rules"])
def test_the_oracle_projects_match(cbm, case):
    pools, fluxes, stands = (
        pd.read_csv(cbm / "oracle" / case / "expected" / f"{name}.csv.gz", index_col=[0, 1])
        for name in ("pools", "fluxes", "stands")
    )
    years = fluxes.index[-1][0]
    config = cbm / "oracle" / case / "sit" / "sit_config.json"
    areas = compared(cbm, config, years, fluxes.join(pools))
    np.testing.assert_allclose(areas, stands.area.loc[years].loc[areas.index], rtol=1e-6)


@pytest.mark.parametrize("seed", range(int(os.environ.get("CBM_PROJECTS", "1"))))
def test_random_projects_match_libcbm(cbm, tmp_path, seed):
    config = random_project(tmp_path, seed)
    compared(cbm, config, 12, by_libcbm(config, 12))


def test_libcbms_project_in_excel_with_ids_and_expressions_matches(cbm):
    config = files("libcbm") / "resources/test/cbm3_tutorial2_extensions/sit_config.json"
    compared(cbm, config, 6, by_libcbm(config, 6))
