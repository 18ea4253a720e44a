"""The notebook's cells run, and give the outputs that it stores."""

import ast
import json
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

NOTEBOOK = Path(__file__).parents[2] / "examples" / "in_memory.ipynb"


def last_value(source, names):
    statements = ast.parse(source).body
    last = statements.pop() if isinstance(statements[-1], ast.Expr) else None
    exec(compile(ast.Module(statements, []), NOTEBOOK.name, "exec"), names)
    return eval(ast.unparse(last), names) if last else None


@pytest.mark.filterwarnings("ignore:Use `@`", "error::flintpy.InputWarning")
def test_the_notebook_stores_what_its_cells_give(capsys):
    cells = json.loads(NOTEBOOK.read_text(encoding="utf-8"))["cells"]
    names = {}
    for count, cell in enumerate((cell for cell in cells if cell["cell_type"] == "code"), 1):
        assert cell["execution_count"] == count
        value = last_value("".join(cell["source"]), names)
        given = capsys.readouterr().out + ("" if value is None else repr(value))
        stored = (own.get("text") or own["data"]["text/plain"] for own in cell["outputs"])
        assert "".join(map("".join, stored)).split() == given.split()
        assert value is None or "<table" in value._repr_html_()

    # On its central meridian, UTM draws lengths at 0.9996 of those on the ground.
    (emissions,) = names["result"].results.to_dict("records")
    assert emissions["central"] == pytest.approx(390 * 44 / 12 / 0.9996**2)
    assert abs(emissions["uncertainty_percent"] - 20) < 3 * emissions["uncertainty_se"]
    cleared = [[0, 0, 90, 60], [0, 0, 90, 60], [0, 0, 0, 90]]
    # The mean of 1,000 iterations has a standard error of 0.4%.
    assert_allclose(names["emitted"].sel(statistic="mean"), cleared, rtol=0.012)
