# The Carbon Budget Model on a grid, with fire and harvest (synthetic data and parameters)
# No parameter here is Canada's, and the distributions are illustrative.
name: Carbon Budget Model
time: {start: 2021, end: 2040}
land: {grid: curve.tif}
processes: true
gwp: AR5

variables:
  curve: {raster: curve.tif}
  age: {raster: age.tif}
  fire_year: {raster: fire_year.tif}         # 0 where nothing burns
  harvest_year: {raster: harvest_year.tif}
  yields: {table: yields.csv, key: [curve, species, age]}
  volume_to_biomass: {table: volume_to_biomass.csv}
  spatial_units: {table: spatial_units.csv, key: spatial_unit}
  turnover: {table: turnover.csv}
  decay: {table: decay.csv, key: pool}
  matrices: {table: matrices.csv, key: [matrix_id, src, sink]}
  species:
    table:
      - {species: spruce, forest_type: Softwood}
      - {species: aspen, forest_type: Hardwood}
  matrix_index:
    table:
      - {spatial_unit: 1, disturbance_type: fire, matrix_id: fire}
      - {spatial_unit: 1, disturbance_type: harvest, matrix_id: harvest}

pools: [
  Input, CO2, {CH4: {gas: CH4}}, {CO: {gas: CO}}, Products,
  SoftwoodMerch, SoftwoodFoliage, SoftwoodOther, SoftwoodCoarseRoots, SoftwoodFineRoots,
  HardwoodMerch, HardwoodFoliage, HardwoodOther, HardwoodCoarseRoots, HardwoodFineRoots,
  SoftwoodStemSnag, SoftwoodBranchSnag, HardwoodStemSnag, HardwoodBranchSnag,
  AboveGroundVeryFastSoil, BelowGroundVeryFastSoil, AboveGroundFastSoil, BelowGroundFastSoil,
  MediumSoil, AboveGroundSlowSoil, BelowGroundSlowSoil
]

modules:
  - module: cbm
    yields: yields
    species: species
    volume_to_biomass: volume_to_biomass
    spatial_units: spatial_units
    turnover: turnover
    decay: decay
    matrices: matrices
    matrix_index: matrix_index
    spatial_unit: 1
    curve: curve
    age: age
    historical: '"fire"'

events:
  - {event: disturbance, type: '"fire"', process: fire, where: fire_year > 0, date: "date(fire_year, 1, 1)"}
  - event: disturbance
    type: '"harvest"'
    process: harvest
    where: harvest_year > 0
    date: date(harvest_year, 1, 1)
    regeneration_delay: 2

uncertainty:
  iterations: 200
  sources:
    yield: {variable: yields.volume, per: curve, distribution: normal, percent: 20, level: 95}
    mortality: {variable: turnover.stem_turnover, per: all, distribution: normal, percent: 30, level: 95}
    fine_roots: {variable: turnover.fine_root, per: all, distribution: normal, percent: 30, level: 95}
    decay: {variable: decay.base_decay_rate, per: row, distribution: normal, percent: 25, level: 95}
    fire_interval: {variable: spatial_units.return_interval, per: all, distribution: uniform, min: 80, max: 140}

results:
  NBP: {flux: [{src: Input}, {sink: [CO2, CH4, CO, Products], subtract: true}], annual: true}
  NEP: {flux: [{src: Input}, {sink: CO2, process: decay, subtract: true}], annual: true}
  NPP: {flux: {src: Input}, annual: true}
  fire_emissions: {flux: {sink: [CO2, CH4, CO]}, process: fire, unit: tCO2e}

maps:
  soil_2040: {stock: [BelowGroundVeryFastSoil, BelowGroundSlowSoil], year: 2040}
  age_2040: {state: cbm.age, year: 2040, unit: yr}
