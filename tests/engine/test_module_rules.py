"""What the engine holds modules and events to. Expected values are worked out by hand."""

import datetime as dt

import pytest
from flintpy.modules.transfer import SimpleTransfer
from pytest import approx

import flintpy
from flintpy import InputError, Model
from flintpy.module import Input, Module, Pool, Transfer, derived

pytestmark = pytest.mark.filterwarnings("error::flintpy.InputWarning")

STAND = {"root_to_shoot": 0.25, "carbon_frac_ag": 0.5, "carbon_frac_bg": 0.5, "forest": True}
YIELDS = {"y": {"table": [{"curve": "pine", "age": 10, "biomass": 100}]}}
PINE = {"module": "yield_curve", "table": "y", "age": 5, **STAND}
TREES = ["atmosphere", "above_ground", "below_ground"]
SOIL = {"module": "land_use_change", "land_use": "1 if year < 2002 else 2", "soc_ref": 100}
SOIL |= {"f_lu": "1 if year < 2002 else 0.6", "transition_years": 4}
CUTS = {
    "cuts": {"table": [{"id": 1, "size": 0.2}, {"id": 2, "size": 0.5}]},
    "all": {"table": [{"src": "a", "sink": "b", "share": 1}]},
}
CUT = {"event": "disturbance", "matrix": "all", "each": "cuts", "intensity": "cuts.size"}


def run(pools, *modules, end=2004, step="year", **keys):
    time = {"start": 2001, "end": end, "step": step}
    return flintpy.run(Model(time=time, pools=pools, modules=list(modules), **keys))


def stocks(result, pool):
    return result.stock_total.query("pool == @pool")["central"].tolist()


@pytest.mark.parametrize(
    "stand", [PINE, {"module": "chapman_richards", "max": 50, "k": 99, "m": 0, "age": 5, **STAND}]
)
def test_one_pool_for_stems_and_roots_is_cleared_once(stand):
    lumped = stand | {"above_ground": "trees", "below_ground": "trees"}
    clearing = [{"event": "clear", "date": "2001-01-01"}]
    result = run(["atmosphere", "trees"], lumped, variables=YIELDS, events=clearing)
    assert stocks(result, "atmosphere")[-1] == approx(50 * 0.5 * 1.25)
    assert stocks(result, "trees")[-1] == approx(0)


def test_roles_that_need_their_own_stock_cannot_share_a_pool():
    with pytest.raises(InputError, match="`dead_matter` and `soil` are both the pool soil"):
        run(["atmosphere", "soil"], SOIL | {"dead_matter": "soil", "dead_matter_stock": 5})


def test_a_subclass_of_a_closed_form_module_takes_every_step():
    class Compounding(SimpleTransfer):
        def step(self, step):
            yield Transfer(self.src, self.sink, self.src.stock * self.rate * step.share)

    module = {"module": Compounding, "src": "a", "sink": "b", "rate": 0.1}
    assert stocks(run({"a": 100, "b": 0}, module, end=2001, step="month"), "a") == approx(
        [100 * 0.9**12]
    )


@pytest.mark.parametrize("method", ["start", "update", "begin_step"])
def test_a_transfer_that_would_be_lost_is_refused(method):
    def move(self, *_):
        yield Transfer(self.a, self.b, 1)

    move.__name__ = method
    kind = type("Early", (Module,), {"a": Pool("from"), "b": Pool("to"), method: move})
    with pytest.raises(InputError, match=f"yields a transfer from `{method}`"):
        run(["a", "b"], {"module": kind})


@pytest.mark.parametrize("rate", [0.1, "0.1 if year < 2003 else 0.2"])
def test_a_derived_value_cannot_keep_a_stale_stock(rate):
    class Stale(Module):
        a, b, k = Pool("from"), Pool("to"), Input("rate")

        @derived
        def loss(self):
            return self.k * self.a.stock

        def step(self, step):
            yield Transfer(self.a, self.b, self.loss * step.years)

    with pytest.raises(TypeError, match="may read only inputs"):
        run({"a": 100, "b": 0}, {"module": Stale, "k": rate})


def test_match_follows_a_draw():
    source = {"variable": "k", "distribution": "manual", "values": [1, 2, 3]}
    result = run(
        {"a": 100, "b": 0},
        variables=CUTS | {"k": 1},
        events=[CUT | {"date": "2002-03-01", "match": {"id": "k"}}],
        uncertainty={"iterations": 3, "sources": {"k": source}},
    )
    assert result.to_xarray().stock.sel(pool="b", year=2004).values.ravel() == approx([20, 50, 0])


def test_match_follows_the_year_of_an_event_that_repeats():
    yearly = CUT | {"every": "year", "date": "date(year, 6, 1)", "match": {"id": "year - 2001"}}
    result = run({"a": 100, "b": 0}, variables=CUTS, events=[yearly])
    assert stocks(result, "b") == approx([0, 20, 60, 60])


def test_events_with_one_random_range_fall_on_one_day():
    date = {"random_date": ["date(2002, 1, 1)", "date(2002, 12, 31)"]}
    result = run(
        TREES,
        PINE,
        variables=YIELDS,
        land={"table": [{"id": n, "ha": 1} for n in range(30)], "area": "ha"},
        domains="id",
        events=[{"event": name, "date": date} for name in ("clear", "plant")],
    )
    regrown = result.stock.query("pool == 'above_ground' and year == 2004")["central"]
    # 5 t a year, for two years and a part of 2002.
    assert regrown.between(10, 15 + 1e-9).all()
    assert regrown.nunique() > 20


def test_a_random_day_does_not_depend_on_how_its_range_is_typed():
    def cleared(*ends):
        land = {"table": [{"id": n, "ha": 1} for n in range(30)], "area": "ha"}
        events = [{"event": "clear", "date": {"random_date": ends}}]
        return stocks(run(TREES, PINE, variables=YIELDS, land=land, events=events), "above_ground")

    as_objects = cleared(dt.datetime(2001, 1, 1), dt.date(2004, 1, 1))
    assert as_objects == cleared("2001-01-01", "2004/1/1")


def test_a_stand_may_be_cleared_on_the_day_that_its_class_loses_its_curve():
    stand = PINE | {"curve": '"pine" if year < 2003 else "crop"'}
    result = run(TREES, stand, variables=YIELDS, events=[{"event": "clear", "date": "2003-01-01"}])
    assert stocks(result, "above_ground") == approx([30, 35, 0, 0])


@pytest.mark.parametrize("step", ["year", "month"])
def test_a_transition_that_ends_within_a_year_has_ended_by_its_end(step):
    names = {"names": {"table": [{"id": 1, "is": "wood"}, {"id": 2, "is": "crop"}], "key": "id"}}
    result = run(
        ["atmosphere", "soil"],
        SOIL | {"transition_years": 1.5},
        step=step,
        variables=names,
        categories={"was": "names.is[land_use_change.from]"},
    )
    assert result.flux.set_index("was")["central"].to_dict() == approx(
        {"wood": 40 / 1.5, "crop": 40 - 40 / 1.5}
    )


def test_a_transition_takes_no_soil_that_an_event_has_taken():
    stripping = {"table": [{"src": "soil", "sink": "atmosphere", "share": 0.9}]}
    result = run(
        ["atmosphere", "soil"],
        SOIL,
        variables={"strip": stripping},
        events=[{"event": "disturbance", "matrix": "strip", "date": "2003-01-01"}],
    )
    assert stocks(result, "soil") == approx([100, 90, 0, 0])


def test_a_date_beyond_any_calendar_is_refused_in_words():
    table = {"t": {"table": [{"id": 1, "v": 2}], "key": "id"}}
    lookup = {
        "module": "transfer",
        "src": "a",
        "sink": "b",
        "rate": "t.v[date(2001, 1, 1) + 1e300]",
    }
    with pytest.raises(InputError, match=r"day 1e\+300"):
        run(["a", "b"], lookup, variables=table)
