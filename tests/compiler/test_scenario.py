import pytest

import flintpy
from flintpy.estimators import deductions, statistics


@pytest.mark.parametrize("name", [*statistics.RESULT_COLUMNS, *deductions.COLUMNS, "Year", "pool"])
def test_a_category_cannot_take_the_name_of_a_column(name):
    model = flintpy.Model(time={"start": 2000, "end": 2000}, pools=["a"], categories={name: 1})
    with pytest.raises(flintpy.InputError, match="rename this category"):
        flintpy.run(model)


def test_a_scenario_that_sets_an_unread_variable_gets_a_warning():
    model = flintpy.Model(
        variables={"x": 1, "y": 1}, scenarios={"a": {"x": 2}, "b": {"y": 5}}, results={"r": "x"}
    )
    with pytest.warns(flintpy.InputWarning):
        (message,) = flintpy.run(model).warnings
    assert "scenarios.b.y: nothing reads `y`" in message
