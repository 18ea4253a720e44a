import pytest

import flintpy


def flux(step="year", **keys):
    model = flintpy.Model(
        time={"start": 2000, "end": 2001, "step": step},
        pools={"src": 80, "sink": None},
        modules=[{"module": "transfer", **keys}],
    )
    return flintpy.run(model).flux


@pytest.mark.parametrize("step", ["year", "month", "day"])
@pytest.mark.parametrize(("fraction", "expected"), [(0.25, [20, 15]), (1, [80])])
def test_a_fraction_compounds_to_the_same_year_at_any_step(step, fraction, expected):
    assert flux(step, fraction=fraction)["mean"].tolist() == pytest.approx(expected)


def test_a_negative_rate_is_a_negative_flux_on_the_same_pair():
    table = flux("month", rate=-3, where="year == 2001")
    assert table[["year", "src_pool", "sink_pool"]].to_numpy().tolist() == [[2001, "src", "sink"]]
    assert table["mean"][0] == pytest.approx(-3)


def test_without_uncertainty_only_mean_median_and_central_are_filled():
    row = flux(rate=2).iloc[0]
    assert row.dropna().iloc[4:].to_dict() == {"mean": 2, "median": 2, "central": 2}


@pytest.mark.parametrize("keys", [{}, {"rate": 1, "fraction": 0.5}])
def test_it_needs_one_of_rate_and_fraction(keys):
    with pytest.raises(flintpy.InputError, match="exactly one of `rate` and `fraction`"):
        flux(**keys)
