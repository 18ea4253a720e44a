# Land-use change from three maps, by province and IPCC category (synthetic maps and factors)
name: Land-use change
time: {start: 2001, end: 2020}
land: {grid: province.tif}

variables:
  use: {raster: "use_{year}.tif", as_of: end}
  province: {raster: province.tif}
  classes: {table: classes.csv, key: id}
  reference_soil: 60

domains: province
categories:
  from: land_use_change.from
  to: land_use_change.to

pools: [atmosphere, biomass, dead_matter, soil]

modules:
  - module: land_use_change
    land_use: classes.name[use]
    biomass_stock: classes.biomass[use]
    growth: classes.growth[use]
    at_once: classes.name[use] == "cropland"
    dead_matter_stock: classes.dead_matter[use]
    soc_ref: reference_soil
    f_lu: classes.f_lu[use]
    soil_rule: from_stock

uncertainty:
  iterations: 500
  sources:
    biomass: {variable: classes.biomass, distribution: normal, sd: biomass_sd, lower: 0, per: row}
    soil_factor: {variable: classes.f_lu, distribution: normal, sd: f_lu_sd, lower: 0, per: row}
    reference_soil: {variable: reference_soil, distribution: normal, sd: 9, lower: 0}

results:
  net_emissions: {net: atmosphere, annual: true, unit: tCO2e}
  deforestation:
    net: atmosphere
    where: {from: forest, to: [cropland, grassland, settlement]}
    annual: true
    unit: tCO2e
    by: localdomain_id
