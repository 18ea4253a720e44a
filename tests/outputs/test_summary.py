import pytest

import flintpy


@pytest.mark.filterwarnings("ignore::flintpy.InputWarning")
def test_a_result_with_many_rows_hides_no_other_and_every_cut_is_told():
    """20 years of 1 t each."""
    emitted = {"flux": {"sink": "atmosphere"}}
    model = flintpy.Model(
        time={"start": 2001, "end": 2020},
        variables={"loss": 1},
        pools={"forest": 100, "atmosphere": 0},
        modules=[{"module": "transfer", "src": "forest", "sink": "atmosphere", "rate": "loss"}],
        uncertainty={
            "iterations": 3,
            "sources": {"s": {"variable": "loss", "distribution": "manual", "values": [1, 1, 1]}},
        },
        results={"annual": emitted | {"by": "year"}, "total": emitted},
        deductions={"annual": "fcpf", "total": "fcpf"},
    )
    lines = [" ".join(line.split()) for line in str(flintpy.run(model)).splitlines()]
    assert "total 20 20 20 to 20 no source of error t" in lines
    assert "total: fcpf deducts 0%, so 20 becomes 20" in lines
    assert lines.count("and 9 more rows") == 2
