# An island's forest growth and clearing by district, from rasters, polygons and a table.
# The maps and the numbers are synthetic.
name: Synthetic island
time: {start: 2010, end: 2024, step: month}

land:
  grid: forest_type.tif

variables:
  district: {vector: districts.geojson, field: name}
  forest_type: {raster: forest_type.tif}
  cover: {raster: cover.tif}            # canopy cover in 2010, percent
  loss_year: {raster: loss_year.tif}    # 0 where nothing was cleared
  types: {table: forest_types.csv, key: id}
  forested: cover >= 30
  cleared: forested and loss_year > 0

domains: district

pools: [atmosphere, above_ground, below_ground]

modules:
  - module: chapman_richards
    forest: forested
    age: 40
    max: types.max[forest_type] * cover / 100
    k: types.k[forest_type]
    m: 0.4
    root_to_shoot: types.root_to_shoot[forest_type]
    carbon_frac_ag: 0.47
    carbon_frac_bg: 0.47

events:
  - event: clear
    where: cleared
    date: date(loss_year, 7, 1)
  - event: plant
    where: cleared and types.name[forest_type] == "moist"
    date: date(loss_year + 2, 1, 1)

uncertainty:
  iterations: 1000
  seed: 1
  sources:
    max_biomass:
      variable: types.max
      per: row                          # each forest type has its own error
      distribution: normal
      sd: max_se
    growth_rate:
      variable: types.k
      per: all                          # one error for all types
      distribution: triangular
      min: 0.7 * value
      peak: value
      max: 1.2 * value

results:
  emissions: {flux: {sink: atmosphere}, annual: true, unit: tCO2e}
  removals: {flux: {src: atmosphere}, annual: true, unit: tCO2e}
  net_emissions: emissions - removals

maps:
  carbon_2024: {stock: [above_ground, below_ground], year: 2024, label: Carbon in trees in 2024}
