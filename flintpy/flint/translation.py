"""Translate a FLINT config into an ordinary model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flintpy.errors import InputError, noted_warnings
from flintpy.flint import domain, modules, soil
from flintpy.flint.config import Config, read_config
from flintpy.flint.draft import TUTORIAL, ConfigOrigin, Draft
from flintpy.flint.uncertainty import add_uncertainty
from flintpy.flint.variables import Variables
from flintpy.flint.writers import Writers, add_domains, read_writers
from flintpy.model.schema import Model


@dataclass(frozen=True)
class Translation:
    model: Model
    data: Mapping[str, Any]
    """The model's keys as plain values, with each file as a `Path`."""
    notes: Sequence[str]
    """What was done with the parts that a model has no place for. Each was a warning."""
    writers: Writers
    run_id: int
    """FLINT's `localDomainId`."""
    sequenced: bool
    """Whether FLINT would use its sequencer of events, which opens a run in its own way."""
    event_names: modules.EventNames
    stocks_before: Mapping[str, float]
    """For the pools that FLINT fills by a flux before the start: what `Pools` gives, in t/ha."""


def translate(files: Sequence[Path], lists: Sequence[Path] = ()) -> Translation:
    """`lists` are text files that name more of the JSON files."""
    with noted_warnings() as notes:
        return _translate(read_config(files, lists), notes)


def _translate(config: Config, notes: Sequence[str]) -> Translation:
    root, draft = config.root, Draft()
    local = root["LocalDomain"]
    spatial = local["type"].choice(["point", "spatial_tiled"]) != "point"
    variables = Variables(draft, root, spatial, *domain.add_time(draft, local))
    enabled = modules.enabled_modules(root["Modules"])
    gaps = [*modules.without_counterpart(enabled), *variables.without_counterpart()]
    if (spinup := root.get("Spinup")).get("enabled", False).flag():
        gaps.append(
            f"{spinup.place}: `Spinup` has no counterpart in flintpy; give the pools their initial "
            f"stocks, or spin them up in a module's `start` ({TUTORIAL})"
        )
    if gaps:
        raise InputError(*gaps)
    sequenced = local["sequencer"].choice(domain.SEQUENCERS) == domain.EVENT_SEQUENCER

    domain.add_land(draft, local, variables)
    stocks = domain.add_pools(draft, root["Pools"])
    modules.add_modules(draft, root["Modules"], enabled, variables)
    event_names = modules.add_events(draft, enabled, variables, sequenced)
    writers = read_writers(draft, enabled, spatial)
    add_uncertainty(draft, root.get("Uncertainty"), variables, writers.level)
    repeated = spatial or "uncertainty" in draft.data
    if repeated and "ForestGrowthModule" in enabled and "BuildLandUnitModule" not in enabled:
        domain.warn_of_carried_stands(local)
    run_id = add_domains(draft, enabled, variables)
    variables.close()

    draft.data["name"] = root.file.stem.strip() or "FLINT config"
    if not any(draft.data["pools"].values()):
        draft.data["pools"] = list(draft.data["pools"])
    data = {key: draft.data[key] for key in Model.model_fields if key in draft.data}
    files = tuple(file.resolve() for file in config.files)
    model = Model(ConfigOrigin(str(root.file), files=files, places=draft.places), **data)
    before = {pool: stocks[pool] for pool in soil.INITIAL_STOCKS if "RothCModule" in enabled}
    return Translation(model, data, notes, writers, run_id, sequenced, event_names, before)
