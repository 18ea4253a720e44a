"""The RothC example: plant residue, soil cover and decay."""

from flintpy.flint.document import Json
from flintpy.flint.domain import bound_pools
from flintpy.flint.draft import Draft
from flintpy.flint.variables import SERIES, Variables, kind_of

INITIAL_SOURCE = "initialValues"
INITIAL_STOCKS = {
    "SoilDPM": "dpmaCMInit",
    "SoilRPM": "rpmaCMInit",
    "SoilBioF": "biofCMInit",
    "SoilBioS": "biosCMInit",
    "SoilHUM": "humsCMInit",
    "SoilIOM": "inrtCMInit",
}
_VARIABLES = {
    "temperature": "avgAirTemp",
    "rainfall": "rainfall",
    "pan_evaporation": "openPanEvap",
    "clay": "clayFrac",
}
_SOIL = {
    "depth": "sampleDepth",
    "evaporation_ratio": "evapoOpenRatio",
    "bare_ratio": "bToCMaxTSMDRatio",
    "k_dpm": "sdcmRateMultDpm",
    "k_rpm": "sdcmRateMultRpm",
    "k_bio_fast": "sdcmRateMultBiof",
    "k_bio_slow": "sdcmRateMultBios",
    "k_hum": "sdcmRateMultHums",
    "to_bio_fast": "fracPbioToBiof",
    "to_bio_slow": "fracHumsToBios",
}


def add_residue(draft: Draft, module: Json, variables: Variables) -> None:
    spec = {
        "module": "flint_residue",
        "name": module.key,
        **bound_pools(draft, module, plants="plantCM", dpm="SoilDPM", rpm="SoilRPM"),
        "residue": variables.use("presCM", module),
        "dpm_to_rpm": variables.field("soil", "dToRRatioInPres", module),
    }
    given = variables.given
    draft.append(module, "modules", spec, residue=given["presCM"], dpm_to_rpm=given["soil"])


def add_rothc(draft: Draft, module: Json, variables: Variables, cover: Json | None) -> None:
    """`cover` is the module that says each month whether the soil is covered, if it runs."""
    pools = {"dpm": "SoilDPM", "rpm": "SoilRPM", "bio_fast": "SoilBioF", "bio_slow": "SoilBioS"}
    pools |= {"hum": "SoilHUM", "atmosphere": "atmosphere"}
    bound_pools(draft, module, **pools, inert="SoilIOM", source=INITIAL_SOURCE)
    if kind_of(clay := variables.need("clayFrac", module)) == SERIES:
        raise clay.fault("FLINT reads `clayFrac` once, before the first step; give one number")
    spec = {"module": "flint_rothc", "name": module.key, **pools}
    spec |= {key: variables.use(name, module) for key, name in _VARIABLES.items()}
    if cover:
        spec["covered"] = f"{variables.use('soilCover', cover)} >= 0.5"
    else:
        spec["covered"] = variables.use("isSoilCovered", module)
    spec["initial_deficit"] = variables.field("initSoil", "TSMDInit", module)
    spec |= {key: variables.field("soil", name, module) for key, name in _SOIL.items()}
    places = {key: variables.given[name] for key, name in _VARIABLES.items()}
    places |= {key: variables.given["soil"].get(name) for key, name in _SOIL.items()}
    draft.append(module, "modules", spec, **places)

    stocks = {p: variables.field("initSoil", key, module) for p, key in INITIAL_STOCKS.items()}
    stocks[INITIAL_SOURCE] = f"-({' + '.join(stocks.values())})"
    for pool, stock in stocks.items():
        own = draft.data["pools"][pool]
        draft.data["pools"][pool] = f"{own!r} + {stock}" if own else stock
