"""From a model to a program: open its inputs, bind its names, and list every fault."""

import copy
from collections.abc import Mapping, Sequence

from flintpy.compiler.calibration.observations import bind_observations
from flintpy.compiler.calibration.posterior import attach, read_calibration
from flintpy.compiler.credits import bind_credits, bind_deductions
from flintpy.compiler.inputs import Inputs
from flintpy.compiler.inventory import bind_pools
from flintpy.compiler.names import Definition, Name, Names, definitions
from flintpy.compiler.national import with_national
from flintpy.compiler.program import NATIONAL, BoundInput, Program, roots
from flintpy.compiler.results import bind_maps, bind_results
from flintpy.compiler.scenario import CLASS, bind_scenario
from flintpy.compiler.sources import correlations
from flintpy.compiler.sources.binding import Sources
from flintpy.compiler.sources.dimensions import dimensions
from flintpy.compiler.sources.scenarios import warn_of_changes_made_twice
from flintpy.errors import InputError, suggest, warn
from flintpy.expressions.lookups import as_class
from flintpy.expressions.nodes import Constant, Key, LayerValue
from flintpy.expressions.scope import Node, walk
from flintpy.model.error_list import ErrorList
from flintpy.model.schema import Model, origin_of


def compile_model(model: Model, seed: int | None = None) -> Program:
    origin = origin_of(model)
    faults = ErrorList(origin)
    own_seed = model.uncertainty.seed if model.uncertainty else 1
    inputs = Inputs(model, faults, own_seed if seed is None else int(seed))
    with faults.at():
        _check_sections(model)
    with faults.at("land"):
        inputs.open_land()
    stored = None
    with faults.at("uncertainty", "calibration"):
        if model.uncertainty and model.uncertainty.calibration:
            stored = read_calibration(inputs, model.uncertainty.calibration)
    faults.stop_if_any()

    defined = definitions(model.variables, ("variables",))
    sources = Sources(inputs, defined, stored.seeds if stored else {})
    every = [
        Names(inputs, defined, _overrides(name, overrides or {}, defined, inputs), name, sources)
        for name, overrides in (model.scenarios or {"": None}).items()
    ]
    for names in every:
        for name in defined:
            with faults.at():
                names.variable(name)
        sources.check(names)
    domain = _domain(every)
    scenarios = [with_national(names, bind_scenario(names)) for names in every]
    inventory_pools = {}
    with faults.at("inventory"):
        inventory_pools = bind_pools(model, scenarios[0]) if model.inventory else {}
    results = bind_results(every, scenarios)
    deductions, crediting = bind_deductions(every, results), bind_credits(every, results)
    maps = bind_maps(every[0], scenarios)
    observations = bind_observations(every, results)
    mixing = correlations.mixing(sources)
    samples = sources.samples(every[0])
    faults.stop_if_any()
    with faults.at("uncertainty", "calibration"):
        posterior = attach(stored, sources, mixing) if stored else None
    faults.stop_if_any()

    read = list(walk(roots(domain, scenarios, results)))
    used = frozenset[str]().union(*(node.sources for node in read))
    of_errors = list(walk(node for own in observations for node in own.parameters.values()))
    needed = used.union(*(node.sources for node in of_errors))
    for unused, source in sources.all.items():
        if unused not in needed and source.kind.declared:
            warn(f"{source.place}: nothing reads `{source.variable}`, so `{unused}` has no effect")
    _warn_of_idle_overrides(every, {*read, *of_errors})
    for names in every:
        warn_of_changes_made_twice(names, set(read))
    layer_ids = {node.layer_id for node in read if isinstance(node, Key | LayerValue)}
    by_sobol = model.uncertainty and model.uncertainty.draws == "sobol"
    return Program(
        name=model.name or origin.name,
        file=origin.name,
        time=model.time if model.pools else None,
        pools=tuple(model.pools),
        labels={name: spec.label for name, spec in model.results.items() if spec.label},
        gases={name: pool.gas for name, pool in model.pools.items()},
        scenarios=tuple(scenarios),
        domain=domain,
        sources={name: source for name, source in sources.all.items() if name in used},
        all_sources={name: source for name, source in sources.all.items() if name in needed},
        observations=tuple(observations),
        posterior=posterior,
        seed=inputs.seed,
        results=results,
        maps=maps,
        deductions=deductions,
        crediting=crediting,
        samples={name: sample for name, sample in samples.items() if name in used},
        mixing=mixing,
        sobol=dimensions(read, model.time, mixing) if by_sobol else None,
        grid=inputs.grid,
        land_layer=inputs.land_layer,
        land_table=inputs.land_table,
        area_column=model.land.area if model.land else None,
        max_excluded=model.land.max_excluded if model.land else 0.0,
        layers={key: layer for key, layer in inputs.layers.items() if key in layer_ids},
        layer_names={
            node.layer_id: node.name
            for node in read
            if isinstance(node, LayerValue) and node.layer_id in inputs.layers
        },
        random_dates=tuple(date for key, date in inputs.random_dates.items() if key in layer_ids),
        files=tuple(inputs.files),
        elsewhere=inputs.elsewhere,
        provided=sources.stated.provided(every),
        by_process=model.processes or bool(model.inventory),
        inventory_pools=inventory_pools,
        shows_processes=model.processes,
        drawn_categories=bool(model.uncertainty and model.uncertainty.categories == "drawn"),
    )


def _check_sections(model: Model) -> None:
    if not model.pools and not model.results:
        raise InputError(
            "this model has nothing to compute; add `pools` and `modules`, or `results`"
        )
    simulates = model.pools or model.modules or model.events or model.spin_up or model.national
    if (simulates or model.inventory) and not (model.pools and model.time):
        lacking = "`time`, as in time: {start: 2000, end: 2020}" if model.pools else "`pools`"
        raise InputError(f"a model that moves carbon needs {lacking}")


def _overrides(
    scenario: str, given: Mapping[str, object], defined: Mapping[Name, Definition], inputs: Inputs
) -> dict[Name, Definition]:
    overrides = definitions(given, ("scenarios", scenario))
    for name, definition in overrides.items():
        with inputs.faults.at(*definition.path):
            if name not in defined and inputs.land_table and inputs.land_table.sheet.find(name[-1]):
                raise InputError(
                    f"`{name[-1]}` is a column of the land table, which a scenario cannot set; add "
                    f"a variable such as `used: {name[-1]}`, read that in the modules, and set it"
                )
            if name not in defined:
                whole, known = ".".join(name), [".".join(other) for other in defined]
                raise InputError(
                    f"there is no variable `{whole}` to override; {suggest(whole, known)}"
                )
    return overrides


def _warn_of_idle_overrides(every: Sequence[Names], read: set[Node]) -> None:
    for names in every:
        for name in sorted(names.overridden):
            found = [each.variable(name) for each in (names, names.central)]
            found += names.central_versions(name)
            if isinstance(found[0], Node) and read.isdisjoint(found):
                place = names.inputs.origin.place(*names.overrides[name].path)
                warn(f"{place}: nothing reads `{'.'.join(name)}`, so setting it has no effect")


def _domain(every: Sequence[Names]) -> BoundInput:
    expression, faults = every[0].inputs.model.domains, every[0].inputs.faults
    node: Node = Constant(1)
    with faults.at("domains") as place:
        if expression is not None:
            plain = every[0].plain()
            node = as_class(plain.bind(expression, place))
            if node.cadence:
                raise InputError("`domains` cannot change with time; use `categories` for that")
            for names in every:
                for name in plain.used & names.overridden:
                    raise InputError(
                        f"`{'.'.join(name)}` names the domains, so no scenario can set it"
                    )
    if every[0].inputs.model.national:
        node = copy.copy(node)
        node.labels = {**node.labels, **NATIONAL.labels}
    return BoundInput(place, "domains", CLASS, node)
