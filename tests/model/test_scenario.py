import pytest

import flintpy
from flintpy.analysis import deductions, statistics


@pytest.mark.parametrize("name", [*statistics.RESULT_COLUMNS, *deductions.COLUMNS, "Year", "pool"])
def test_a_category_cannot_take_the_name_of_a_column(name):
    model = flintpy.Model(time={"start": 2000, "end": 2000}, pools=["a"], categories={name: 1})
    with pytest.raises(flintpy.InputError, match="rename this category"):
        flintpy.run(model)
