"""Expected values are BIOMASS 2.2.4's, or are worked out here from the equations."""

import pickle

import numpy as np
import pandas as pd
import pytest
from spatial_files import write_raster

import flintpy
from flintpy import InputError, InputWarning, Model
from flintpy.compiler.compiler import compile_model

pytestmark = pytest.mark.filterwarnings("ignore::flintpy.InputWarning")

EXACT = {"diameter_sd": 0, "wood_density": 0.6, "height": 20}
CUBE = {"equation": "diameter ** 2", "diameter_sd": 0}
"""So that a tree of 10 cm is 0.1 t."""


def run(trees, results=None, iterations=1, more=None, **keys):
    forest = {"trees": trees, "diameter": "d", "plot_area": 1} | keys
    sections = {
        "variables": {"forest": forest},
        "uncertainty": {"iterations": iterations},
        "results": results or {"agb": "forest.agb"},
    }
    return flintpy.run(Model(**sections | (more or {})))


def figures(result):
    return result.results.set_index("result")


def one_tree_plots(diameters, **columns):
    return pd.DataFrame({"plot": range(len(diameters)), "tree": 1, "d": diameters, **columns})


def warned(*arguments, **keys):
    return " ".join(run(*arguments, **keys).warnings)


@pytest.fixture(scope="module")
def data(shared):
    return shared / "data" / "trees"


def test_nouragues_matches_biomass_tree_by_tree_and_plot_by_plot(shared, data):
    result = flintpy.run(shared / "cases" / "nouragues" / "model.yaml")
    trees, expected = result.tables["tree_list"], pd.read_csv(data / "expected_trees.csv")
    for ours, theirs in ("wood_density", "density"), ("height", "height_m"), ("agb", "agb_t"):
        assert trees[ours].to_numpy() == pytest.approx(expected[theirs], abs=6e-7)
    assert (trees["density_level"] == expected["density_level"].replace("201", "plot")).all()
    assert "1,232 by species, 602 by genus, 114 by family, 102 by plot" in str(result)
    row = figures(result).loc["biomass"]
    assert row["central"] == pytest.approx(1636.5564 / 4, abs=1e-4)
    assert row["mean"] == pytest.approx(409.0, rel=0.003)
    assert row["sd"] == pytest.approx(11.45, rel=0.03)
    near = result.tables["tree_taxa"].set_index("species")["near_miss"]
    assert near["gonggrijpii"] == "Sapotaceae Pouteria gongrijpii"
    assert near["panacoco"] == "Leguminosae Swartzia"
    compare_plots(result, data, "full", {"percentile_low": "q05", "percentile_high": "q95"})


def compare_plots(result, data, case, quantiles):
    expected = pd.read_csv(data / "expected_plots.csv").query("case == @case and plot != 'all'")
    plots = result.tables["tree_plots"]
    assert plots["mean"].to_numpy() == pytest.approx(expected["mean"], rel=0.003)
    assert plots["sd"].to_numpy() == pytest.approx(expected["sd"], rel=0.03)
    for ours, theirs in quantiles.items():
        assert plots[ours].to_numpy() == pytest.approx(expected[theirs], rel=0.01)


@pytest.mark.parametrize("case", ["allometry", "density", "height", "full_carbon"])
def test_the_other_reference_cases_match_biomass(data, case):
    trees = pd.read_csv(data / "trees.csv")
    trees["h"] = pd.read_csv(data / "expected_trees.csv")["height_m"]
    fit = {"fit": data / "heights.csv", "column": "height_m", "curve_error": False}
    keys = {
        "allometry": {"diameter_sd": 0, "wood_density_sd": 0, "height": "h"},
        "density": {"diameter_sd": 0, "height": "h"},
        "height": {"diameter_sd": 0, "height": fit},
        "full_carbon": {"height": fit},
    }[case] | {"wood_density": data / "wood_density.csv", "sampling_error": False}
    carbon = case == "full_carbon"
    # BIOMASS draws the carbon fraction for each tree, which adds 0.4% to this SD.
    forest = {"trees": trees, "diameter": "dbh_cm", "plot_area": 1, **keys}
    result = flintpy.run(
        Model(
            variables={"forest": forest, "fraction": 0.4713 if carbon else 1},
            uncertainty={"iterations": 10_000, "level": 95},
            results={"all": "4 * forest.agb * fraction"},
        )
    )
    if not carbon:
        compare_plots(result, data, case, {"percentile_low": "q025", "percentile_high": "q975"})
    expected = pd.read_csv(data / "expected_plots.csv").set_index(["case", "plot"]).loc[case, "all"]
    row = figures(result).loc["all"]
    assert row["mean"] == pytest.approx(expected["mean"], rel=0.003)
    assert row["sd"] == pytest.approx(expected["sd"], rel=0.03)
    assert row["percentile_low"] == pytest.approx(expected["q025"], rel=0.01)
    assert row["percentile_high"] == pytest.approx(expected["q975"], rel=0.01)


@pytest.mark.parametrize(
    ("per", "curve_error", "sd"), [("taxon", False, 49.5), ("tree", True, 52.9)]
)
def test_errors_that_trees_share_widen_the_total_as_a_separate_calculation_found(
    data, per, curve_error, sd
):
    forest = {
        "trees": data / "trees.csv",
        "diameter": "dbh_cm",
        "plot_area": 1,
        "wood_density": {"table": data / "wood_density.csv", "per": per},
        "height": {"fit": data / "heights.csv", "column": "height_m", "curve_error": curve_error},
        "sampling_error": False,
    }
    sections = {"uncertainty": {"iterations": 4000}, "results": {"all": "4 * forest.agb"}}
    model = Model(variables={"forest": forest}, **sections)
    assert flintpy.run(model).results["sd"][0] == pytest.approx(sd, rel=0.05)


@pytest.mark.parametrize("curve", ["log1", "log2", "michaelis", "weibull"])
def test_each_height_curve_is_that_of_biomass(data, curve):
    a, b, c, _, s, _ = pd.read_csv(data / "expected_height_models.csv", index_col=0).loc[curve]
    d = np.array([10.0, 40.0, 120.0])
    expected = {
        "log1": lambda: np.exp(a + b * np.log(d) + s**2 / 2),
        "log2": lambda: np.exp(a + b * np.log(d) + c * np.log(d) ** 2 + s**2 / 2),
        "michaelis": lambda: a * d / (b + d),
        "weibull": lambda: a * (1 - np.exp(-((d / b) ** c))),
    }[curve]()
    fit = {"fit": data / "heights.csv", "column": "height_m", "diameter": "dbh_cm", "curve": curve}
    result = run(one_tree_plots(d), wood_density=0.6, height=fit)
    assert result.tables["tree_list"]["height"].to_numpy() == pytest.approx(expected, rel=1e-4)


def test_measured_heights_are_kept_and_only_the_gaps_are_fitted():
    d = np.arange(10.0, 34, 2)
    heights = 3 * d**0.6 * np.tile([1.1, 1 / 1.1], 6)
    trees = one_tree_plots([*d, 25], h=[*heights, None])
    found = run(trees, wood_density=0.6, height={"column": "h", "curve": "log1"}).tables[
        "tree_list"
    ]
    line = np.polyfit(np.log(d), np.log(heights), 1)
    s2 = np.sum((np.log(heights) - np.polyval(line, np.log(d))) ** 2) / 10
    fitted = np.exp(np.polyval(line, np.log(25)) + s2 / 2)
    assert found["height"].tolist() == pytest.approx([*heights, fitted])


def test_a_density_falls_back_from_species_to_genus_family_and_plot():
    table = pd.DataFrame(
        [("F", "A", "x", 0.4), ("F", "A", "x", 0.6), ("F", "A", "y", 0.7), ("F", "B", "z", 0.9)],
        columns=["family", "genus", "species", "density"],
    )
    names = [
        ("f", "a", "A x"),
        ("F", "A", "sp."),
        ("F", "C", "q"),
        ("Indet", "", ""),
        ("G", "", ""),
    ]
    trees = pd.DataFrame(names, columns=["family", "genus", "species"])
    trees = trees.assign(plot=[1, 1, 1, 1, 2], d=20)
    found = run(trees, wood_density=table, height=20).tables["tree_list"]
    matched = [0.5, 0.6, 0.75]
    assert found["wood_density"].tolist() == pytest.approx([*matched, *[np.mean(matched)] * 2])
    assert found["density_level"].tolist() == ["species", "genus", "family", "plot", "all plots"]


def test_near_misses_are_listed_and_never_corrected():
    table = [
        {"species": "Virola michelii", "density": 0.4},
        {"species": "Virola b", "density": 0.6},
    ]
    names = ["VIROLA michelii.", "Virola michelli", "Virola michelii Heckel", "Virolla michelii"]
    keys = {"wood_density": table, "equation": "density * diameter ** 2"}
    found = run(one_tree_plots([10] * 4, species=names), **keys).tables
    assert found["tree_list"]["agb"].tolist() == pytest.approx([0.04, 0.05, 0.05, 0.14 / 3])
    assert found["tree_taxa"]["near_miss"].tolist() == ["", *["Virola michelii"] * 2, "Virola"]


def test_a_map_picks_the_stratum_and_both_back_ends_agree(tmp_path):
    write_raster(tmp_path / "cover.tif", np.array([[1, 1, 2], [2, 2, 2]], np.uint8))
    trees = one_tree_plots([10, 20, 30, 10], cover=[1, 1, 2, 2])
    forest = {"trees": trees, "diameter": "d", "plot_area": 0.01, "stratum": "cover", **EXACT}
    model = Model(
        time={"start": 2000, "end": 2001},
        land={"grid": tmp_path / "cover.tif"},
        variables={"forest": forest, "cover": {"raster": tmp_path / "cover.tif"}},
        pools={"trees": "forest.agb[cover]", "air": 0},
        modules=[
            {"module": "transfer", "src": "trees", "sink": "air", "fraction": "1 / sum(forest.agb)"}
        ],
        domains="cover",
        uncertainty={"iterations": 300},
        results={"lost": {"flux": {"sink": "air"}, "year": 2000, "by": "localdomain_id"}},
    )
    plain, compiled = (flintpy.run(model, backend=name) for name in ("numpy", "compiled"))
    pd.testing.assert_frame_equal(plain.results, compiled.results, rtol=1e-8)
    # In each iteration, the two classes' shares of the sum add up to 1.
    shares = plain.to_xarray()["result_lost"].to_numpy() / plain.area[["area_ha"]].to_numpy()
    assert shares.sum(axis=0) == pytest.approx(1)
    assert shares.std(axis=1).min() > 0.05


def test_nested_plots_count_each_tree_on_its_own_area():
    trees = [{"plot": p, "d": d} for p, d in [(1, 10), (1, 40), (2, 30)]]
    result = run(trees, plot_area="0.1 if diameter >= 30 else 0.02", **CUBE)
    assert result.tables["tree_plots"]["central"].tolist() == pytest.approx([5 + 16, 9])


@pytest.mark.parametrize(
    ("rows", "keys"),
    [
        ([{"plot": 3, "d": None}], {}),
        ([{"plot": 3, "d": 0}], {}),
        ([], {"plots": [{"plot": "01"}, {"plot": 2}, {"plot": 3}]}),
        ([{"plot": 3, "d": 90}], {"where": "d < 90"}),
    ],
)
def test_a_plot_with_no_trees_counts_as_0(rows, keys):
    result = run([{"plot": 1, "d": 10}, {"plot": 2, "d": 20}, *rows], **CUBE, **keys)
    assert figures(result).loc["agb", "central"] == pytest.approx((0.1 + 0.4) / 3)
    assert "counted as 0: 3" in str(result)


def test_plots_are_resampled_within_strata_with_the_textbook_standard_error():
    d = np.array([10, 20, 25, 30, 12, 14, 30.0])
    trees = one_tree_plots(d, kind=["NA"] * 4 + ["07"] * 3)
    results = {"a": 'forest.agb["NA"]', "b": 'forest.agb["07"]', "both": "a + b"}
    found = figures(run(trees, results, 20_000, stratum="kind", **CUBE))
    a, b = (own.std(ddof=1) / np.sqrt(len(own)) for own in np.split(d**2 / 1000, [4]))
    assert found["sd"].tolist() == pytest.approx([a, b, np.hypot(a, b)], rel=0.02)


def test_clusters_are_resampled_whole_and_may_number_their_plots_anew():
    d = np.repeat([10.0, 20, 25, 30, 15], 4)
    trees = one_tree_plots(d, site=np.repeat(range(5), 4)).assign(plot=[1, 2, 3, 4] * 5)
    found = figures(run(trees, iterations=20_000, cluster="site", **CUBE))
    assert found.loc["agb", "sd"] == pytest.approx((d[::4] ** 2).std(ddof=1) / 1000 / 5**0.5, 0.02)


def test_a_remeasured_plot_gives_a_paired_change():
    before = np.linspace(10, 28, 12)
    after = before + np.tile([1.0, 2.0], 6)
    trees = pd.concat([one_tree_plots(before, year=2015), one_tree_plots(after, year=2020)])
    change, results = (after**2 - before**2) / 1000, {"x": "forest.agb[2020] - forest.agb[2015]"}
    found = figures(run(trees, results, 20_000, census="year", **CUBE)).loc["x"]
    assert found["central"] == pytest.approx(change.mean())
    assert found["sd"] == pytest.approx(change.std(ddof=1) / 12**0.5, rel=0.02)
    # A tree keeps its residual, which so multiplies its growth and not its stock.
    own = CUBE | {"equation": {"value": "diameter ** 2", "residual_sd": 0.3}}
    found = figures(run(trees, results, 20_000, census="year", sampling_error=False, **own))
    expected = np.sqrt(np.expm1(0.09) * (change**2).sum()) / 12
    assert found.loc["x", "sd"] == pytest.approx(expected, rel=0.02)


def test_an_equations_coefficients_are_drawn_once_with_their_covariance():
    d, covariance = np.linspace(10, 50, 200), np.array([[0.0064, -0.0019], [-0.0019, 0.0006]])
    equation = {
        "value": "exp(a + b * log(diameter))",
        "coefficients": {"a": -2.134, "b": 2.53},
        "covariance": covariance.tolist(),
    }
    keys = {"equation": equation, "diameter_sd": 0, "sampling_error": False}
    result = run(one_tree_plots(d), iterations=10_000, **keys)
    tonnes = np.exp(-2.134 + 2.53 * np.log(d)) / 1000
    slopes = np.array([tonnes.mean(), (tonnes * np.log(d)).mean()])
    sd = np.sqrt(slopes @ covariance @ slopes)
    assert figures(result).loc["agb", "sd"] == pytest.approx(sd, rel=0.03)
    assert result.tables["tree_errors"]["sd"].tolist() == pytest.approx([sd])


def test_two_lists_share_one_equations_error_in_every_method():
    equation = {
        "value": "k * diameter ** 2",
        "coefficients": {"k": 1},
        "standard_errors": {"k": 0.1},
    }
    keys = CUBE | {"diameter": "d", "plot_area": 1, "equation": equation, "sampling_error": False}
    model = Model(
        variables={n: {"trees": one_tree_plots([d]), **keys} for n, d in [("a", 30), ("b", 20)]},
        uncertainty={"iterations": 10_000},
        results={"loss": "a.agb - b.agb"},
    )
    assert flintpy.run(model).results["sd"][0] == pytest.approx(0.1 * (0.9 - 0.4), rel=0.03)
    assert flintpy.propagate(model)["results"]["sd"][0] == pytest.approx(0.05)


def test_sorting_the_list_changes_no_draw_and_a_scenario_shares_them():
    trees = one_tree_plots(np.linspace(10, 28, 9)).assign(plot=[1, 2, 3] * 3, tree=range(9))
    keys = {"wood_density": 0.6, "height": 20, "height_sd": 2}
    other = {"trees": trees[::-1], "diameter": "d", "plot_area": 0.5, **keys}
    more = {"scenarios": {"a": None, "b": {"forest": other}}}
    result = run(trees, iterations=100, more=more, **keys)
    a, b = result.to_xarray()["result_agb"].to_numpy()
    assert b == pytest.approx(2 * a)
    assert result.tables["tree_plots"]["scenario"].tolist() == [""] * 3 + ["b"] * 3


def test_the_mean_feeds_a_model_of_land_and_sensitivity_ranks_its_errors(tmp_path):
    trees = one_tree_plots([10, 20, 30, 10], kind=list("aabb"))
    forest = {"trees": trees, "diameter": "d", "plot_area": 0.01, "stratum": "kind", **EXACT}
    model = Model(
        time={"start": 2000, "end": 2000},
        land={"table": [{"cover": "a", "ha": 10}, {"cover": "b", "ha": 100}], "area": "ha"},
        variables={"forest": forest},
        pools={"trees": "forest.agb[cover]"},
        uncertainty={"iterations": 500},
        results={"stock": {"stock": "trees", "year": 2000}},
    )
    result = flintpy.run(model)
    t_ha = 0.0673 * (12 * trees["d"] ** 2) ** 0.976 / 10
    assert result.results["central"][0] == pytest.approx(t_ha @ [5, 5, 50, 50])
    ranked = flintpy.sensitivity(model).set_index("source")["only_percent"]
    assert ranked["forest.sampling"] > ranked["forest.residual"] > ranked["forest.equation"] > 0
    result.write(tmp_path / "out", raw=True, formats=["xlsx", "sqlite", "parquet"])
    pd.testing.assert_frame_equal(
        flintpy.load(tmp_path / "out").tree_plots, result.tables["tree_plots"]
    )


STAND = one_tree_plots(10 + np.arange(60.0) % 30).assign(plot=np.arange(60) // 30, tree=range(60))


@pytest.mark.parametrize(
    ("trees", "keys", "words"),
    [
        (STAND.rename(columns={"d": "DBH (mm)"}), {"diameter": "DBH (mm)"}, r"`DBH \(mm\)` / 10"),
        (STAND.rename(columns={"d": "girth_cm"}), {"diameter": "girth_cm"}, "girth_cm / 3.1416"),
        (STAND.assign(d=STAND["d"] * 10), {"plot_area": 0.05}, "basal area.*millimetres"),
        (pd.concat([STAND, STAND[4:5]]), {}, "row 61: duplicate tree: 4 is also at forest, row 5"),
        (STAND.assign(s=STAND["plot"]), {"stratum": "s"}, "the stratum 0 has only one plot"),
        (STAND.assign(s=STAND["tree"] > 0), {"stratum": "s"}, r"plot: \[s, plot\]"),
        (STAND, {"plot_area": 400}, "400 m2 is 0.04"),
        (STAND, {"wood_density": 600}, "not in g/cm3"),
        (STAND, {"height": 2000}, "not a tree's in metres"),
        (STAND, {"height": None}, "reads `height`; add that key"),
        (STAND, {"height": {"colum": "h"}}, "did you mean `column`"),
        (STAND, {"equation": "chave_2015"}, "no equation"),
        (STAND, {"plots": [{"plot": 0}]}, "no row for the plot 1"),
        (STAND.assign(d=STAND["d"].mask(STAND["tree"] == 3)), {}, "is empty.*row 4"),
        (STAND.assign(y=STAND["plot"]), {"census": "y", "plots": STAND[::30][["plot"]]}, "cleared"),
    ],
)
def test_bad_lists_are_refused_with_the_place_and_the_fix(trees, keys, words):
    with pytest.raises(InputError, match=words):
        run(trees, **EXACT | keys)


@pytest.mark.parametrize(
    ("trees", "keys", "words"),
    [
        (STAND.assign(d=STAND["d"] * np.pi), {"plot_area": 0.05}, "basal area over 90"),
        (STAND.assign(d=STAND["d"] * np.pi), {}, "smallest diameter is 31.4"),
        (STAND.assign(d=STAND["d"].mask(STAND["tree"] == 3, 450)), {}, r"row 4 \(450\)"),
        (pd.concat([STAND, STAND[4:5]]).drop(columns="tree"), {}, "duplicate trees.*row 61"),
        (STAND.assign(year=STAND["tree"] % 2), {}, "set `census: year`"),
        (STAND.assign(cluster=1), {}, "set `cluster: cluster`"),
        (STAND, {"equation": "diameter ** 2.5 / 10000"}, "must give kg"),
    ],
)
def test_doubtful_lists_are_named(trees, keys, words):
    with pytest.warns(InputWarning, match=words):
        run(trees, **EXACT | keys)


def test_one_sample_in_two_variables_is_named_and_each_can_go_to_a_worker():
    keys = CUBE | {"trees": STAND, "diameter": "d", "plot_area": 1}
    model = Model(variables={"a": keys, "b": keys}, uncertainty={}, results={"x": "a.agb - b.agb"})
    with pytest.warns(InputWarning, match="`a` and `b` have plots of the same names"):
        program = compile_model(model)
    assert pickle.loads(pickle.dumps(program)).sources.keys() == {"a.sampling", "b.sampling"}


def test_a_sound_list_gives_no_warning():
    assert not warned(STAND, plot_area=0.05, **EXACT)


@pytest.mark.parametrize("trees", [500, "2 * 250"])
def test_an_object_with_a_field_called_trees_stays_an_object(trees):
    model = Model(
        variables={"stand": {"trees": trees, "diameter": 2}}, results={"n": "stand.trees"}
    )
    assert flintpy.run(model).results["central"][0] == 500
