"""FLINT's RothC in the branches that its examples never take, against a plain loop."""

import random
from calendar import monthrange
from math import exp

import pytest

POOLS = {
    "SoilDPM": "Dpm",
    "SoilRPM": "Rpm",
    "SoilBioF": "Biof",
    "SoilBioS": "Bios",
    "SoilHUM": "Hums",
}


def plain_loop(stocks, deficit, soil, clay, months):
    """The equations of ../shared/flint/README.md, for the months of 1920."""
    most = (20 + 130 * clay - 100 * clay**2) * soil["sampleDepth"] / 23
    bare = soil["bToCMaxTSMDRatio"] * most
    stays = 1 / (1 + 1.67 * (1.85 + 1.6 * exp(-7.86 * clay)))
    for month, (rain, pan, warmth, cover) in enumerate(months, 1):
        water = rain - soil["evapoOpenRatio"] * pan
        if water >= 0:
            deficit = max(0, deficit - water)
        elif cover >= 0.5:
            deficit = min(most, deficit - water)
        elif deficit <= bare:
            deficit = min(bare, deficit - water)
        a = 0 if warmth < -5 else 47.91 / (1 + exp(106.06 / (warmth + 18.27)))
        b = min(1, max(0, 0.2 + 0.8 * (most - deficit) / bare))
        pace = a * b * (0.6 if cover >= 0.5 else 1) * monthrange(1920, month)[1] / 366
        for pool, stock in dict(stocks).items():
            lost = stock * (1 - exp(-pace * soil[f"sdcmRateMult{POOLS[pool]}"]))
            microbes, share = "SoilBioF", soil["fracPbioToBiof"]
            if pool == "SoilHUM":
                microbes, share = "SoilBioS", soil["fracHumsToBios"]
            stocks[pool] -= lost
            stocks[microbes] += lost * stays * share
            stocks["SoilHUM"] += lost * stays * (1 - share)
    return stocks


@pytest.mark.parametrize("seed", range(3))
def test_frost_drought_and_both_microbial_pools_follow_the_equations(run, example, seed):
    rng = random.Random(seed)
    config = example("point_rothc_example")
    config["LocalDomain"]["end_date"] = "1920/12/31"
    config["Modules"]["PlantResidueModule"]["enabled"] = False
    config.set("clayFrac", 0.25)
    soil, initial = config.variable("soil"), config.variable("initSoil")
    soil.update(
        sdcmRateMultBiof=0.66, fracHumsToBios=0.46, bToCMaxTSMDRatio=0.556, evapoOpenRatio=0.75
    )
    months = [(0, 90, 20, 1), (0, 40, 20, 0), (200, 10, -6, 0), (0, 90, -4, 0)]
    months += [
        (rng.uniform(0, 80), rng.uniform(0, 120), rng.uniform(-10, 30), rng.random())
        for _ in range(8)
    ]
    names = "rainfall", "openPanEvap", "avgAirTemp", "soilCover"
    for name, values in zip(names, zip(*months, strict=True), strict=True):
        config.variable(name)["transform"].update(data_property="own", own=[0, *values])
    stocks = dict(zip(POOLS, initial.values(), strict=False))
    expected = plain_loop(stocks, initial["TSMDInit"], soil, 0.25, months)
    found = run(config.save()).table("stock.csv").set_index("pool")["mean"]
    assert found[[*POOLS]].to_dict() == pytest.approx(expected, rel=1e-12)
