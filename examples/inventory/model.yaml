# A national inventory, from land maps to the reporting tables (synthetic maps and factors)
name: A national inventory
time: {start: 1991, end: 2020}
gwp: AR5
land: {grid: peat.tif}

variables:
  use: {raster: "use_{year}.tif", as_of: end}
  on_peat: {raster: peat.tif}
  factors: {table: factors.csv, key: code}
  category: factors.ipcc[use]
  reference_soil: 60
  drained: {table: peat.csv, key: ipcc}
  forestry: {table: forestry.csv}
  removals: {table: removals.csv, time: year}
  wood: {faostat: faostat.csv}
  wood_factors: {table: wood_factors.csv, key: product}

pools:
  - atmosphere
  - biomass
  - forest_growth
  - dead_matter
  - soil
  - peat
  - sawnwood
  - panels
  - paper
  - ch4: {gas: CH4}
  - n2o: {gas: N2O}
  - nitrogen: {gas: N2O}

modules:
  - module: land_use_change
    land_use: category
    subcategory: factors.name[use]
    biomass_stock: factors.biomass[use]
    growth: factors.growth[use]
    at_once: category != "forest"
    dead_matter_stock: factors.dead_matter[use]
    soc_ref: 0 if on_peat else reference_soil
    f_lu: factors.f_lu[use]
    soil_rule: ipcc
    c_to_n: 15
    n2o_factor: 0.01
  - module: gain_loss
    biomass: forest_growth
    area: category == "forest"
    growth: forestry.growth
    root_to_shoot: forestry.root_to_shoot
    carbon_fraction: forestry.carbon_fraction
  - module: organic_soil
    where: on_peat
    co2_factor: drained.co2[category]
    ch4_factor: drained.ch4[category]
    n2o_factor: drained.n2o[category]

national:
  - module: gain_loss
    category: forest
    biomass: forest_growth
    harvest: removals.roundwood_m3
    fuelwood: removals.fuelwood_m3
    bcef: forestry.bcef
    root_to_shoot: forestry.root_to_shoot
    carbon_fraction: forestry.carbon_fraction
  - {module: wood_products, amounts: wood, factors: wood_factors}

inventory:
  years: [2010, 2020]
  organic: on_peat
  pools:
    living_biomass: [biomass, forest_growth]
    dead_organic_matter: dead_matter
    mineral_soil: soil
    organic_soil: peat
    sawnwood: sawnwood
    panels: panels
    paper: paper

uncertainty:
  iterations: 200
  level: 95
  sources:
    biomass: {variable: factors.biomass, per: row, distribution: normal, sd: biomass_sd, lower: 0}
    soil_factor: {variable: factors.f_lu, per: row, distribution: normal, sd: f_lu_sd, lower: 0}
    forest_growth: {variable: forestry.growth, distribution: normal, percent: 30, level: 95}
    peat: {variable: drained.co2, per: all, distribution: normal, percent: 25, level: 95}
    harvest: {variable: removals.roundwood_m3, per: all, distribution: normal, percent: 20, level: 95}
    half_life: {variable: wood_factors.half_life, per: row, distribution: lognormal, sd: value / 5}
