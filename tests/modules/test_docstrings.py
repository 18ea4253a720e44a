"""A module's docstring ends with a model, whose last comment works its result out by hand."""

import inspect
import textwrap

import pytest

import flintpy
from flintpy.compiler import plugins

MODULES = ["chapman_richards", "decay", "disturbance", "land_use_change", "rothc", "transfer"]
MODULES += ["turnover", "yield_curve", "gain_loss", "organic_soil", "wood_products"]


@pytest.mark.filterwarnings("error::flintpy.InputWarning")
@pytest.mark.parametrize("name", MODULES)
def test_the_example_gives_the_figure_that_it_states(name, tmp_path):
    (point,) = plugins.installed(plugins.MODULES)[name]
    example = textwrap.dedent(inspect.getdoc(point.load()).rpartition("\n\n")[2])
    (tmp_path / "model.yaml").write_text(example)
    (found,) = flintpy.run(tmp_path / "model.yaml").results["central"]
    assert found == pytest.approx(float(example.rpartition("= ")[2]), abs=0.005)
