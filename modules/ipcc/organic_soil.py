"""Drained and rewetted organic soils, by the IPCC's Wetlands Supplement of 2013."""

from collections.abc import Iterator

import numpy as np

from flintpy.errors import InputError
from flintpy.module import Input, Module, Pool, Step, Transfer

from .gases import CARBON_IN_CH4, check_gas_pools

_FACTORS = ("co2_factor", "doc_factor", "ch4_factor", "ch4_c_factor", "n2o_factor")


class OrganicSoil(Module):
    """Emit each gas at a yearly rate, for as long as the soil is drained or rewetted.

    CO2 is co2_factor + doc_factor (IPCC 2013, equations 2.2 and 3.3). Methane is (1 - ditch_share)
    * ch4_factor + ditch_share * ditch_factor (2.6). N2O is n2o_factor (2.7). The process is
    `drainage` or `rewetting`. Confine the module to organic soil with `where`.

        time: {start: 2001, end: 2010}
        pools: [atmosphere, peat]
        modules: [{module: organic_soil, co2_factor: 7.9, doc_factor: 0.3}]
        results: {emitted: {net: atmosphere}}  # 10 * (7.9 + 0.3) = 82
    """

    atmosphere = Pool("where CO2 goes")
    peat = Pool("the organic soil; with no initial stock, it holds the change")
    ch4 = Pool("methane, with `gas: CH4`", optional=True)
    n2o = Pool("nitrous oxide, with `gas: N2O`", optional=True)
    nitrogen = Pool("where its nitrogen comes from, with `gas: N2O`", optional=True)

    rewetted = Input("whether the soil is rewetted, and not drained", default=0)
    co2_factor = Input("CO2 on site; an uptake is negative", unit="t C/ha/yr", default=0)
    doc_factor = Input("CO2 from dissolved carbon", unit="t C/ha/yr", default=0, at_least=0)
    ch4_factor = Input("methane from the land", unit="kg CH4/ha/yr", default=0)
    ch4_c_factor = Input("the same as carbon, in its place", unit="kg C/ha/yr", default=0)
    ditch_factor = Input("methane from ditches", unit="kg CH4/ha/yr", default=0, at_least=0)
    ditch_share = Input("the share of the land in ditches", default=0, at_least=0, at_most=1)
    n2o_factor = Input("nitrous oxide, as nitrogen", unit="kg N/ha/yr", default=0)

    @property
    def closed_form(self) -> bool:
        return True

    def check(self, step: str) -> None:
        if not any(map(self.given, _FACTORS)):
            raise InputError("give at least one factor, such as `co2_factor`")
        if self.given("ditch_factor") != self.given("ditch_share"):
            raise InputError("give `ditch_factor` and `ditch_share` together, or neither")

    def step(self, step: Step) -> Iterator[Transfer]:
        check_gas_pools(self, "CH4", "ch4_factor", "ch4_c_factor", "ditch_factor")
        check_gas_pools(self, "N2O", "n2o_factor")
        if self.given("ch4_factor") and self.given("ch4_c_factor"):
            self.refuse(
                (self.ch4_factor != 0) & (self.ch4_c_factor != 0),
                "`ch4_factor` and `ch4_c_factor` are one flux in two units; make one of them 0",
            )
        on_land = self.ch4_factor * CARBON_IN_CH4 + self.ch4_c_factor
        in_ditches = self.ditch_factor * CARBON_IN_CH4
        methane = ((1 - self.ditch_share) * on_land + self.ditch_share * in_ditches) / 1000
        parts = {"drainage": self.rewetted == 0}
        parts |= {"rewetting": self.rewetted != 0} if self.given("rewetted") else {}
        for process, holds in parts.items():
            years = np.where(holds, step.years, 0.0)
            carbon = (self.co2_factor + self.doc_factor) * years
            yield Transfer(self.peat, self.atmosphere, carbon, process)
            if any(map(self.given, ("ch4_factor", "ch4_c_factor", "ditch_factor"))):
                yield Transfer(self.peat, self.ch4, methane * years, process)
            if self.given("n2o_factor"):
                yield Transfer(self.nitrogen, self.n2o, self.n2o_factor / 1000 * years, process)
