import numpy as np
import pandas as pd
import pytest
from flintpy.modules.cbm.curves import Dialect, Yields
from flintpy.modules.cbm.fitting import fit
from flintpy.modules.cbm.pools import ABOVE_GROUND
from scipy.optimize import leastsq

from flintpy.engine.views import BatchTable
from flintpy.expressions.lookups import LookupTable
from flintpy.provider import Table, read_sheet


def view(source):
    return BatchTable(LookupTable("table", Table(read_sheet(source)), False), {}, np.asarray)


@pytest.mark.filterwarnings("ignore::flintpy.InputWarning")
@pytest.mark.parametrize("prefix", ["", "raw_"])
def test_sixty_curves_match_libcbms(shared, prefix):
    cbm = shared / "data" / "cbm"
    volumes = pd.read_csv(cbm / "oracle/curves/volumes.csv")
    volumes["component"] = (volumes.age == 0).cumsum()
    units = pd.read_csv(cbm / "parameters/spatial_units.csv").assign(carbon_fraction=0.5)
    defaults = (cbm / "parameters" / f"{name}.csv" for name in ("species", "volume_to_biomass"))
    yields = Yields(*map(view, (volumes, *defaults, units)), Dialect(False, smoother=not prefix))
    rows = pd.Index(units.spatial_unit).get_indexer(volumes.groupby("curve").spatial_unit.first())
    expected = pd.read_csv(cbm / "oracle/curves/carbon.csv.gz").groupby("curve")
    assert len(expected) == 60
    for (_, own), sides in zip(expected, yields.carbon([*enumerate(rows)]), strict=True):
        found = [np.zeros((3, len(own))) if side is None else side[:, 0, own.age] for side in sides]
        wanted = own[[prefix + pool for pool in ABOVE_GROUND]].T
        np.testing.assert_allclose(np.vstack(found), wanted, rtol=0, atol=1e-5)


def test_the_fit_stalls_on_its_bound_where_minpack_does():
    random, t = np.random.default_rng(1), np.arange(8, 57) / 56
    y = (1 - np.exp(-random.uniform(0.5, 4, (40, 1)) * t)) ** random.uniform(0.1, 3, (40, 1))
    y /= y.max(axis=1, keepdims=True)

    def minpack(own):
        def residual(x):
            x[:] = np.maximum(x, [0, 0.7])
            return own - (1 - np.exp(-x[0] * t ** x[1]))

        tolerances = dict.fromkeys(("ftol", "xtol", "gtol", "epsfcn"), 1e-14)
        found = leastsq(residual, [1, 0.7], full_output=True, maxfev=3000, **tolerances)[0]
        return np.maximum(found, [0, 0.7])

    expected = np.array([minpack(own) for own in y]).T
    assert (expected[1] == 0.7).any()
    np.testing.assert_allclose(fit(np.tile(t, (40, 1)), y), expected, rtol=1e-6)
