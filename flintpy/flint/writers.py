"""FLINT's aggregators and writers: the files to write, and what stands for the others."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import PurePosixPath

from flintpy.files.names import distinct, file_stem
from flintpy.flint.document import Json
from flintpy.flint.draft import Draft
from flintpy.flint.variables import COMPOSITE, Variables, kind_of

NO_CLASS = -1

_LEVELS = {
    "eighty_percent": 80,
    "eighty_five_percent": 85,
    "ninety_percent": 90,
    "ninety_five_percent": 95,
    "ninety_nine_percent": 99,
}
_FLUX_FILE, _STEP_FILE = "OutputerUncertaintyFlux.csv", "OutputerStreamFlux.txt"
"""FLINT's names where a config gives none."""
_STREAMS = ("OutputerStream", "OutputerStreamFlux")
_DATABASES = ("LandUnitSQLiteWriter", "UncertaintyLandUnitSQLiteWriter")
_MAPS = ("WriteVariableGeotiff", "WriteVariableMultibandGeotiff", "WriteVariableGrid")
_AGGREGATORS = ("AggregatorLandUnit", "AggregatorUncertaintyLandUnit", "AggregatorStockStep")
_LOGGERS = ("AggregatorError", "ErrorScreenWriter")
REPORTERS = (
    *("AggregatorUncertainty", "UncertaintyFileWriter"),
    *(*_STREAMS, *_DATABASES, *_MAPS, *_AGGREGATORS, *_LOGGERS),
)
_OUR_FILES = re.compile(
    r"(flint_)?(flux|stock|area|results|draws|deductions|transitions)(_total|_raw)?\.\w+"
    r"|tables\.\w+|manifest\.json|report\.html|maps|\.flintpy.*",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Stream:
    """A step-by-step file."""

    name: str
    banner: bool


@dataclass
class Writers:
    """Names are paths inside the output folder."""

    flux: str | None = None
    stock: str | None = None
    level: int = 90
    raw: bool = True
    step_flux: Stream | None = None
    step_stock: Stream | None = None
    formats: tuple[str, ...] = ()
    """Those of our own that stand for FLINT's other writers."""


def read_writers(draft: Draft, modules: Mapping[str, Json], spatial: bool) -> Writers:
    writers = Writers()
    taken: set[str] = set()
    for name, module in modules.items():
        settings = module.get("settings")
        if name == "UncertaintyFileWriter":
            _check_settings(
                settings,
                "flux_file_name",
                "stock_file_name",
                "confidence_interval",
                "include_raw_data",
            )
            writers.flux = _file_name(settings.get("flux_file_name", _FLUX_FILE), taken)
            if (stock := settings.get("stock_file_name")).value is not None:
                writers.stock = _file_name(stock, taken)
            interval = settings.get("confidence_interval", "ninety_percent")
            writers.level = _LEVELS[interval.choice(_LEVELS)]
            writers.raw = settings.get("include_raw_data", True).flag()
        elif name in _STREAMS and spatial:
            module.warn(f"`{name}` is dropped: step-by-step files are written for points only")
        elif name in _STREAMS:
            _check_settings(settings, "output_filename")
            banner = settings.get("output_info_header", name == "OutputerStream").flag()
            stream = Stream(_file_name(settings.get("output_filename", _STEP_FILE), taken), banner)
            setattr(writers, "step_stock" if name == "OutputerStream" else "step_flux", stream)
        elif name in _DATABASES:
            writers.formats = ("sqlite",)
            module.warn(f"`{name}` becomes tables.sqlite, which holds flintpy's own tables")
        elif name in _MAPS and spatial:
            _add_maps(draft, module)
        elif name in _MAPS:
            module.warn(f"`{name}` is dropped, since a point has no map")
        elif name in _AGGREGATORS:
            module.warn(f"`{name}` becomes flux.csv and stock.csv, by year and domain")
        elif name in _LOGGERS:
            module.warn(f"`{name}` is dropped: a fault stops the run, and its message names it")
    return writers


def _check_settings(settings: Json, *known: str) -> None:
    settings.warn_of_other_keys(*known, "output_info_header", "output_to_screen")
    if (echo := settings.get("output_to_screen", False)).flag():
        echo.warn("`output_to_screen` is dropped; the terminal shows only a summary")


def _file_name(written: Json, taken: set[str]) -> str:
    text = written.text().strip()
    path = PurePosixPath(re.sub(r"^[A-Za-z]:", "/", text).replace("\\", "/"))
    parts = [path.name] if path.is_absolute() or ".." in path.parts else list(path.parts)
    if not parts or any(
        not part.strip(". ") or not part.isprintable() or re.search(r'[:*?"<>|]', part)
        for part in parts
    ):
        raise written.fault(f"{text!r} cannot be a file's name; choose another")
    if len(parts) < len(path.parts):
        written.warn(f"{text} leads out of the output folder, so it is written there as {parts[0]}")
    if _OUR_FILES.fullmatch(parts[0]):
        parts.insert(0, "flint")
        written.warn(f"flintpy uses the name {parts[1]}, so this is written as {'/'.join(parts)}")
    name = "/".join(parts)
    if name.casefold() in taken:
        raise written.fault(f"two files would be written as {name}; rename one")
    taken.add(name.casefold())
    return name


def _add_maps(draft: Draft, module: Json) -> None:
    for item in module.get("settings").get("items").items():
        if not item.get("enabled", True).flag():
            continue
        label, pools = item["data_name"].text(), item.get("pool_name")
        if not pools.value:
            item.warn(f"the map `{label}` is dropped: only maps of pools are carried over")
            continue
        listed = pools.items() if isinstance(pools.value, list) else [pools]
        name = distinct([*draft.data.get("maps", ()), file_stem(label)])[-1]
        stock = [pool.choice(draft.data["pools"]) for pool in listed]
        draft.put(
            item, "maps", name, value={"stock": stock if stock[1:] else stock[0], "by": "year"}
        )
        item.warn(f"the map `{label}` becomes maps/{name}_YEAR.tif, in t/ha at each year's end")


def add_domains(draft: Draft, modules: Mapping[str, Json], variables: Variables) -> int:
    """The first classifier names the domains, and the others are categories.

    Gives the id by which FLINT's own files know the whole run.
    """
    given_id = variables.find("localDomainId")
    run_id = given_id.whole() if given_id else 1
    named = [
        found
        for name in _AGGREGATORS
        if name in modules
        and (found := modules[name].get("settings").get("reporting_classifier_set")).value
    ]
    chosen = variables.find("reporting_classifiers")
    chosen = variables.need(named[0].text(), named[0]) if named else chosen
    classifiers = []
    if chosen and kind_of(chosen) == COMPOSITE:
        variables.consumed.add(chosen.key)
        classifiers = chosen["transform"]["vars"].items()
    elif chosen:
        chosen.warn(f"`{chosen.key}` is no `{COMPOSITE}`, so the tables have no classifiers")
    for position, classifier in enumerate(classifiers):
        name = classifier.text()
        only_classifies = name not in (*variables.names, *variables.consumed)
        own = variables.use(name, classifier)
        if only_classifies:
            variables.fill(name, NO_CLASS)
        draft.put(classifier, *(("categories", own) if position else ("domains",)), value=own)
        column = own if position else "localdomain_id"
        classifier.warn(
            f"the classifier `{name}` becomes the column `{column}` of flintpy's tables"
        )
    if given_id and run_id != 1 and not classifiers:
        draft.put(given_id, "domains", value=run_id)
    return run_id
