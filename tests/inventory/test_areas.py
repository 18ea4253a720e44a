"""Areas from tables, and the errors of maps through time."""

import numpy as np
import pandas as pd
import pytest
from inventories import CATEGORIES, inventory, maps, run

import flintpy
from flintpy.compiler.compiler import compile_model
from flintpy.errors import collect_warnings

pytestmark = pytest.mark.filterwarnings("ignore::flintpy.InputWarning")
KEYS = ["year", "from", "to"]


def from_table(rows, last, **keys):
    return {
        "time": {"start": 2001, "end": last},
        "land": {"table": {"land_areas": rows, **keys}, "area": "area_ha"},
        "pools": ["atmosphere"],
        "modules": [{"module": "land_use_change", "land_use": "use", "transition_years": 3}],
        "inventory": {"pools": {}},
    }


def matrix(result):
    return result.inventory["land_matrix"].set_index(KEYS)["central"].to_dict()


def matrices(*rows):
    return pd.DataFrame(rows, columns=[*KEYS, "area_ha"])


def test_random_matrices_come_back_as_they_were_given():
    rng, rows = np.random.default_rng(5), []
    areas = rng.uniform(10, 1000, 6)
    for year in range(2001, 2013):
        cells = areas[:, None] * rng.dirichlet(np.ones(6) * 0.3, 6) * 0.4 + np.diag(areas * 0.6)
        rows += [(year, CATEGORIES[a], CATEGORIES[b], ha) for (a, b), ha in np.ndenumerate(cells)]
        areas = cells.sum(axis=0)
    found = matrix(run(from_table(matrices(*rows), 2012)))
    assert [found.get(row[:3], 0) for row in rows] == pytest.approx([r[3] for r in rows], abs=1e-8)


def test_a_conversion_takes_the_land_that_has_remained_longest():
    rows = matrices(
        (2001, "forest", "forest", 90),
        (2001, "forest", "cropland", 10),
        (2001, "cropland", "cropland", 4),
        (2002, "cropland", "grassland", 6),
    )
    table = run(from_table(rows, 2004, beyond="hold")).inventory["categories"]
    areas = table.query("quantity == 'area_ha' and to == 'cropland'").set_index(KEYS[:2])["central"]
    assert areas.to_dict() == pytest.approx(
        {(2001, "cropland"): 4, (2001, "forest"): 10}
        | {(2002, "forest"): 8, (2003, "forest"): 8, (2004, "cropland"): 8}
    )


def test_totals_give_net_conversions_spread_over_their_years_within_each_stratum():
    wide = pd.DataFrame(
        [[2000, "a", 10, 2, 0], [2002, "a", 6, 5, 1], [2000, "b", 1, 2, 0], [2002, "b", 3, 0, 0]],
        columns=["year", "zone", "Forest", "cropland", "other"],
    )
    long = wide.melt(["year", "zone"], var_name="category", value_name="area_kha")
    for table, unit in (wide.assign(remarks="checked"), {"unit": "kha"}), (long, {}):
        result = run(from_table(table, 2002, by="zone", **unit) | {"domains": "zone"})
        found = {key[1:]: ha for key, ha in matrix(result).items() if key[0] == 2002}
        assert found == pytest.approx(
            {("forest", "cropland"): 1500, ("forest", "other"): 500, ("cropland", "forest"): 1000}
            | {("forest", "forest"): 8000, ("cropland", "cropland"): 3500, ("other", "other"): 500}
        )
        assert "has only totals" in result.warnings[0]


STAY = (2001, "forest", "forest", 100)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (matrices(STAY, (2002, *STAY[1:3], 90)), "do not add up: forest has 100.00 ha .* 90.00"),
        (matrices(STAY, (2002, "forest", "other", 101)), "row 2: the areas do not add up"),
        (matrices(STAY, (2003, *STAY[1:])), "start where the one before ends"),
        (matrices((2001, "forest", "other", 1)), "add the land that stays"),
        (matrices(STAY, (2001, "forest", "Total", 100)), "row 2: this row is a total"),
        (matrices(STAY, STAY), "also at .* `by`"),
        (matrices(STAY), "shows the changes of 2001 to 2001, but the run needs 2002"),
        ([{"year": 2000, "forest": 5}, {"year": 2002, "forest": 6}], "6.00 ha in 2002 and 5.00"),
    ],
)
def test_areas_that_do_not_add_up_are_refused(rows, message):
    with pytest.raises(flintpy.InputError, match=message):
        run(from_table(rows, 2002))


def test_reversals_are_counted_and_persistence_drops_them(tmp_path):
    histories = [
        [1, 3, 1, 1, 1, 1, 1],  # back in one year
        [1, 3, 2, 2, 1, 1, 1],  # in three, by way of another category
        [1, 3, 3, 3, 3, 1, 1],  # in four
        [2, 1, 7, 7, 7, 7, 7],  # in one, but under another code
        [1, 1, 1, 1, 1, 1, 3],  # too late to tell
    ]
    keys = inventory(tmp_path, np.transpose(histories))
    reversals = run(keys).inventory["reversals"].set_index(KEYS)
    columns = ["converted_ha", "reverted_ha", "years_seen"]
    assert reversals.loc[(2001, "forest", "grassland"), columns].tolist() == pytest.approx(
        [3, 2, 3]
    )
    assert reversals.loc[(2006, "forest", "grassland"), columns].tolist() == pytest.approx(
        [1, 0, 0]
    )

    (tmp_path / "legend.csv").write_text("code,ipcc\n1,forest\n2,cropland\n7,cropland\n3,grassland")
    kept = [
        (2001, "forest", "grassland"),
        (2005, "grassland", "forest"),
        (2006, "forest", "grassland"),
    ]
    by_code = [(2001, "cropland", "forest"), (2002, "forest", "cropland")]
    for persistence, more in ({"years": 3, "legend": tmp_path / "legend.csv"}, []), (3, by_code):
        keys["variables"]["use"]["persistence"] = persistence
        changes = {key: ha for key, ha in matrix(run(keys)).items() if key[1] != key[2]}
        assert changes == pytest.approx(dict.fromkeys(kept + more, 1))


def two_periods(folder, first, second):
    """Of 100 ha, the maps show 10 cleared in 2001, 20 in 2002, and 2 of the first regrown."""
    histories = [[1, 1, 1]] * 70 + [[1, 2, 2]] * 8 + [[1, 2, 1]] * 2 + [[1, 1, 2]] * 20
    keys = inventory(folder, np.transpose(histories))
    keys["variables"] |= {"first": first, "second": second}
    keys["land"]["adjust"] = [
        {"sample": name, "class": f"10 * in_year(use, {year - 1}) + in_year(use, {year})"}
        for name, year in (("first", 2001), ("second", 2002))
    ]
    return keys


def estimates(areas, se):
    rows = [{"class": code, "area": area, "se": se} for code, area in areas.items()]
    return {"table": rows, "key": "class"}


def test_each_period_takes_its_own_samples_areas(tmp_path):
    samples = estimates({11: 84, 12: 16}, 1), estimates({11: 72, 12: 12, 21: 1, 22: 15}, 1)
    result = run(two_periods(tmp_path, *samples))
    assert list(matrix(result).values()) == pytest.approx([16, 84, 15, 1, 12, 72])
    assert not [warning for warning in result.warnings if "reconciled" in warning]


def test_samples_that_disagree_are_reconciled_by_their_errors(tmp_path):
    samples = estimates({11: 84, 12: 16}, 1), estimates({11: 66, 12: 12, 21: 4, 22: 18}, 1)
    result = run(two_periods(tmp_path, *samples))
    # The forest between the periods is 84 or 78 ha. With equal errors, least squares moves each
    # of the six classes alike, and 2 ha close the gap.
    assert list(matrix(result).values()) == pytest.approx([18, 82, 16, 2, 14, 68])
    assert any("reconciled" in warning for warning in result.warnings)


def test_the_samples_errors_reach_each_periods_areas(tmp_path):
    def sample(hits):
        rows = [("all", "loss", hits), ("all", "stable", 400 - hits)]
        return {
            "sample": pd.DataFrame(rows, columns=["stratum", "reference", "n"]),
            "strata": [{"stratum": "all", "area": 100}],
            "count_column": "n",
        }

    keys = two_periods(tmp_path, sample(60), sample(100))
    for entry, year in zip(keys["land"]["adjust"], (2001, 2002), strict=True):
        lost = f"in_year(use, {year - 1}) == 1 and in_year(use, {year}) == 2"
        entry["class"] = f'"loss" if {lost} else "stable"'
    keys["uncertainty"] = {"iterations": 2000}
    table = run(keys).inventory["land_matrix"]
    lost, shares = table.query("`from` == 'forest' and to == 'cropland'"), np.array([0.15, 0.25])
    np.testing.assert_allclose(lost["central"], 100 * shares)
    # An sd from 2,000 iterations has a standard error of 1.6%.
    np.testing.assert_allclose(lost["sd"], 100 * np.sqrt(shares * (1 - shares) / 399), rtol=0.05)
    np.testing.assert_allclose(table.groupby("year")["mean"].sum(), 100)


def test_a_fault_in_one_period_is_placed(tmp_path):
    keys = two_periods(tmp_path, estimates({11: 100}, 1), estimates({11: 100}, 1))
    with pytest.raises(flintpy.InputError, match=r"adjust\[0\].* no row .*\n  12  \(10.0 ha"):
        run(keys)
    keys["land"]["adjust"][1]["sampel"] = keys["land"]["adjust"][1].pop("sample")
    with pytest.raises(flintpy.InputError, match="unknown key `sampel`; did you mean `sample`"):
        run(keys)


def test_persistence_needs_land_maps(tmp_path):
    keys = inventory(tmp_path, [[1], [2]])
    keys["variables"]["use"] = maps(tmp_path, [[1], [2]], persistence=3) | {"as_of": None}
    with pytest.raises(flintpy.InputError, match="`persistence` is for land maps"):
        run(keys)


@pytest.mark.parametrize("kind", ["maps", "table"])
@pytest.mark.parametrize(
    ("start", "reported", "wanted"),
    [(2001, 2001, None), (2003, 2003, 2001), (2003, 2021, 2002), (2003, 2022, None)],
)
def test_a_start_that_drops_known_conversions_is_named(kind, start, reported, wanted, tmp_path):
    """Land converted in 2002 counts as converted until 2021."""
    totals = [{"year": 2000, "forest": 9, "other": 1}, {"year": 2022, "forest": 1, "other": 9}]
    keys = inventory(tmp_path, [[1]] + [[2]] * 22) if kind == "maps" else from_table(totals, 2022)
    keys["time"]["start"], keys["inventory"]["years"] = start, [reported, 2022]
    with collect_warnings() as warnings:
        compile_model(flintpy.Model(**keys))
    late = [own for own in warnings if "reach back" in own]
    assert [f"start `time` in {wanted}," in own for own in late] == [True] * bool(wanted)


def test_a_periods_standard_errors_that_nothing_draws_are_named(tmp_path):
    keys = inventory(tmp_path, [[1, 1, 2], [1, 2, 2], [1, 2, 2]])
    keys["land"]["adjust"] = []
    for name, year, forest in ("early", 2000, 2), ("late", 2002, 1):
        rows = [{"use": 1, "area": forest, "se": 0.1}, {"use": 2, "area": 3 - forest, "se": 0.1}]
        keys["variables"][name] = {"table": rows, "key": "use"}
        keys["land"]["adjust"].append({"sample": name, "class": f"in_year(use, {year})"})
    source = {"variable": "late.area", "per": "row", "distribution": "normal", "sd": "se"}
    keys["uncertainty"] = {"sources": {"late": source}}
    with collect_warnings() as warnings:
        compile_model(flintpy.Model(**keys))
    (warning,) = [own for own in warnings if "is in no interval" in own]
    assert "{variable: early.area, per: row, distribution: normal, sd: se}" in warning
