import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from landscapes import raster

import flintpy
from flintpy.api.opening import opened
from flintpy.arrays import group
from flintpy.orchestrator.options import Options

VALUES = st.sampled_from(
    [0.0, -0.0, 1.0, 2.0, -3.0, 0.5, 4e6, 1e300, np.nan, np.inf, 2.0**53, 1 + 2.0**-52]
)


@given(st.lists(st.tuples(VALUES, VALUES, VALUES, VALUES), min_size=1, max_size=30))
def test_rows_share_a_group_exactly_when_they_are_equal(rows):
    with np.errstate(all="ignore"):
        of_row, first = group(np.array(rows).T, len(rows))
    spelt = [tuple(repr(value + 0.0) for value in row) for row in rows]
    assert [first[number] for number in of_row] == [spelt.index(row) for row in spelt]


def test_nearly_distinct_rows_are_numbered_in_the_order_of_their_values():
    rng = np.random.default_rng(0)
    columns = rng.integers(0, [[900], [2], [3]], (3, 1000)) + 0.5
    columns[1:][rng.random((2, 1000)) < 0.3] = np.nan
    _, first, of_row = np.unique(np.nan_to_num(columns, nan=1e9), True, True, axis=1)
    found = group(columns, 1000)
    assert (found.of_row.tolist(), found.first_rows.tolist()) == (of_row.tolist(), first.tolist())


def unit_count(folder, rate, chunk_size=None, **more):
    cells = np.arange(60).reshape(6, 10)
    model = flintpy.Model(
        time={"start": 2000, "end": 2000},
        land={"grid": raster(folder, "land", cells)},
        variables={
            "cover": raster(folder, "cover", cells % 20),
            "cell": raster(folder, "cell", cells),
            "limit": 9,
        },
        pools=["a", "b"],
        modules=[{"module": "transfer", "src": "a", "sink": "b", "rate": rate}],
        **more,
    )
    with opened(model, Options(chunk_size=chunk_size)) as ready:
        return ready.survey().unit_count


def test_a_unit_that_occurs_in_many_chunks_counts_once(tmp_path):
    assert unit_count(tmp_path, "cover", chunk_size=2) == 20


def test_a_layer_that_only_names_the_domain_splits_no_unit(tmp_path):
    assert unit_count(tmp_path, "cover", domains="cell") == 20


def test_only_what_reaches_a_module_splits_units(tmp_path):
    assert unit_count(tmp_path, "cover > limit") == 2
    source = {"variable": "limit", "distribution": "normal", "sd": 1}
    assert unit_count(tmp_path, "cover > limit", uncertainty={"sources": {"s": source}}) == 20


def test_a_draw_for_each_pixel_splits_units(tmp_path):
    source = {"variable": "cover", "per": "pixel", "distribution": "normal", "sd": 1}
    assert unit_count(tmp_path, "cover", uncertainty={"sources": {"s": source}}) == 60
