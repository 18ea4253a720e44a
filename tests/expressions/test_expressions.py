"""Expressions, through a model of one result. Expected values are worked by hand."""

import math
import random

import numpy as np
import pytest
from landscapes import raster

import flintpy

VARIABLES = {
    "x": 3,
    "stand": {"k": 0.5, "twice": "2 * stand.k", "class": 4},
    "t": {
        "table": [
            {"zone": 1, "cover": "NA", "AGB (t/ha)": 10, "planted": "2001-03-01"},
            {"zone": 1, "cover": "Oak", "AGB (t/ha)": 20, "planted": "2001-03-11"},
            {"zone": 2, "cover": "Oak", "AGB (t/ha)": 30, "planted": "2002-03-01"},
        ],
        "key": ["zone", "cover"],
    },
}


def value(expression, **more):
    model = flintpy.Model(variables=VARIABLES, results={"r": expression}, **more)
    return flintpy.run(model).results["central"][0]


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("1 + 2 * x - 4 / 8", 6.5),
        ("-x ** 2", -9),
        ("2 ** x ** 2", 512),
        ("7 // 2 + 7 % 2", 4),
        ("1e-3 * 010", 0.01),
        ("1 < x <= 3", 1),
        ("1 < x < 3", 0),
        ("x > 1 and not x > 5", 1),
        ("false or x", 1),
        ("x in (1, 3)", 1),
        ("x not in [1, 3]", 0),
        ("10 if x == 2 else 20 if x == 3 else 30", 20),
        ("min(x, 2, 5) + max(x, 2) + abs(-1)", 6),
        ("clip(x, 0, 2) + sqrt(16) + log(exp(2))", 8),
        ("sin(x) ** 2 + cos(x) ** 2", 1),
        ("stand.twice + stand.class", 5),
        ('t.`AGB (t/ha)`[1, "NA"]', 10),
        ('t.`agb (t/ha)`["02", "OAK"]', 30),
        ('t.planted[1, "Oak"] - t.planted[1, "NA"]', 10),
        ("date(2000, 03, 01) - date(2000, 2, 1, 12)", 28.5),
        ('1 if x > 0 else t.`AGB (t/ha)`[9, "Oak"] / 0', 1),
        (" + ".join(["x"] * 1000), 3000),
        (" or ".join(f"x == {n}" for n in range(500)), 1),
    ],
    ids=lambda given: str(given)[:40],
)
def test_an_expression_has_its_value(expression, expected):
    assert value(expression) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("__import__('os').getcwd()", "cannot read"),
        ("open('f')", "no function `open`"),
        ("x.__class__", "has no fields"),
        ("[x for x in t]", "cannot read"),
        ("lambda: 1", "cannot read"),
        ("x ^ 2", r"write a power as \*\*"),
        ("x = 2", "compare with =="),
        ("1 000", "no thousands marks"),
        ("31/12/2020", "year-month-day"),
        ("stand", "write stand.FIELD"),
        ("stand.kk", "did you mean `k`"),
        ("t.planted[1]", r"write .* as t.COLUMN\[zone, cover\]"),
        ('t.cover[1, "Oak"] + 1', "a number is needed, but .* has `NA`"),
        ('x == "Oak"', "compared with a number"),
        ("date(2001, 1, 1) > 2000", "only be compared with a date"),
        ('t.planted[2, "NA"]', "has no row .*2, NA"),
        ("1 if log(-x) > 0 else 2", "is nan"),
        ("9 ** 9 ** 9 ** 9", "is inf"),
        ("1e999", "too large"),
        ("year", "needs the model to have `time`"),
        ("previous(x)", "no series"),
        ("(" * 500 + "1" + ")" * 500, "cannot read|too many"),
        ("-" * 5000 + "1", "nested|too many"),
        ("1" + "+1" * 20_000, "20,000 characters"),
    ],
    ids=lambda given: str(given)[:40],
)
def test_a_bad_expression_is_refused_with_its_fix(expression, message):
    with pytest.raises(flintpy.InputError, match=message):
        value(expression)


def test_text_that_is_no_class_gets_a_warning():
    with pytest.warns(flintpy.InputWarning, match='no class is called "Oack"; did you mean `Oak`'):
        assert value('t.cover[1, "Oak"] == "Oack"') == 0


def random_term(rng, depth):
    if not depth:
        return rng.choice(["x", "0.5", "2", "7"])
    forms = ["{} + {}", "{} - {}", "{} * {}", "({} - {})", "({} < {})", "({} >= {} == {})"]
    forms += ["({} if {} else {})", "max({}, -{})"]
    return rng.choice(forms).format(*(random_term(rng, rng.randrange(depth)) for _ in range(3)))


def test_random_expressions_agree_with_python():
    for seed in range(60):
        expression = random_term(random.Random(seed), 5)
        assert value(expression) == float(eval(expression, {"x": 3})), expression


def rate_model(folder, rate, layers, **more):
    variables = {
        name: raster(folder, name, *given) if isinstance(given, tuple) else given
        for name, given in layers.items()
    }
    return flintpy.Model(
        time={"start": 2000, "end": 2000},
        land={"grid": raster(folder, "land", [1, 1, 1])},
        variables=variables,
        pools=["a", "b"],
        modules=[{"module": "transfer", "src": "a", "sink": "b", "rate": rate, **more}],
    )


def total(model, **options):
    return flintpy.run(model, **options).flux["mean"].sum()


def test_a_byte_never_wraps(tmp_path):
    layer = raster(tmp_path, "bytes", [200, 100, 0], dtype="uint8")
    assert total(rate_model(tmp_path, "v + v - 1", {"v": layer})) == pytest.approx(597)


@pytest.mark.parametrize("chunk_size", [1, 2, 512])
def test_float32_cells_are_summed_in_float64(tmp_path, chunk_size):
    layer = raster(tmp_path, "singles", [16777216, 1, 1], dtype="float32")
    model = rate_model(tmp_path, "v", {"v": layer})
    assert total(model, chunk_size=chunk_size) == pytest.approx(16777218, abs=0.1)


@pytest.mark.parametrize(
    "keys",
    [
        {"rate": "t.v[code] / known if known else 0"},
        {"rate": "t.v[code] / known", "where": "known"},
        {"rate": "t.v[code]", "where": "known and code > 0"},
    ],
)
def test_a_branch_not_taken_needs_no_data_and_raises_nothing(tmp_path, keys):
    layers = {
        "known": ([1, 0, 0],),
        "code": ([5, 6, math.nan],),
        "t": {"table": [{"id": 5, "v": 7}], "key": "id"},
    }
    result = flintpy.run(rate_model(tmp_path, layers=layers, **keys))
    assert result.flux["mean"].sum() == pytest.approx(7)
    assert result.area["excluded_ha"].sum() == 0


def test_a_border_of_zeros_hints_at_nodata_and_either_fix_works(tmp_path):
    zone = raster(tmp_path, "zone", [0, 5.0, 5.0], dtype="float32")
    table = {"table": [{"id": 5, "v": 7}], "key": "id"}
    with pytest.raises(flintpy.InputError, match=r"\n  0  \(1.0 ha; .* set `nodata: 0` on zone"):
        total(rate_model(tmp_path, "t.v[zone]", {"zone": zone, "t": table}))
    zeros = table | {"table": [*table["table"], {"id": 0, "v": 0}]}
    assert total(rate_model(tmp_path, "t.v[zone]", {"zone": zone, "t": zeros})) == pytest.approx(14)
    masked = zone | {"nodata": 0}
    model = rate_model(tmp_path, "t.v[zone]", {"zone": masked, "t": table})
    assert total(flintpy.Model(**dict(model) | {"land": {"grid": masked}})) == pytest.approx(14)


def test_a_layer_smaller_than_the_grid_is_missing_not_zero(tmp_path):
    small = raster(tmp_path, "small", [4, 4])
    with pytest.raises(flintpy.InputError, match=r"1.0 ha \(33.3% of the land\) lack data in v"):
        total(rate_model(tmp_path, "v + 1", {"v": small}))
    assert total(rate_model(tmp_path, "v + 1", {"v": small | {"fill": 0}})) == pytest.approx(11)


def strata(rows, rate, **more):
    return flintpy.Model(
        time={"start": 2000, "end": 2001},
        land={"table": rows, "area": "ha"},
        pools=["a", "b"],
        modules=[{"module": "transfer", "src": "a", "sink": "b", "rate": rate}],
        **more,
    )


def test_a_name_with_two_meanings_is_an_error_only_where_it_is_used():
    rows = [{"ha": 2, "year": 1990}]
    with pytest.raises(flintpy.InputError, match=r"both the current year and a column.*land.year"):
        total(strata(rows, "year"))
    assert total(strata(rows, "land.year")) == 2 * 2 * 1990


def test_domains_keep_their_spelling_and_match_in_any_case():
    rows = [
        {"ha": 1, "d": "007"},
        {"ha": 2, "d": "None"},
        {"ha": 4, "d": "NONE"},
        {"ha": 8, "d": "7"},
    ]
    area = flintpy.run(strata(rows, 1, domains="d")).area
    assert area[["localdomain_id", "area_ha"]].to_numpy().tolist() == [["007", 9], ["None", 6]]


def test_keys_that_differ_only_by_case_name_the_key_that_settles_it():
    table = {"table": [{"id": "a", "v": 1}, {"id": "A", "v": 10}], "key": "id"}
    rows = [{"ha": 1, "c": "a"}, {"ha": 2, "c": "A"}]
    with pytest.raises(flintpy.InputError, match="`match_case: true`"):
        total(strata(rows, "t.v[c]", variables={"t": table}))
    assert total(strata(rows, "t.v[c]", variables={"t": table}, match_case=True)) == 2 * 21


def test_what_changes_within_a_step_is_refused():
    with pytest.raises(flintpy.InputError, match=r"changes by month, but `time.step` is a year"):
        total(strata([{"ha": 1}], "month"))


def test_a_day_step_has_the_length_of_its_own_year():
    model = dict(strata([{"ha": 1}], "366 * month"))
    model["time"] = {"start": "2000-12-30", "end": "2001-01-02", "step": "day"}
    np.testing.assert_allclose(flintpy.run(flintpy.Model(**model)).flux["mean"], [24, 732 / 365])
