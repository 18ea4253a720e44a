# Growth, turnover, decay, fire and RothC soil on a grid with a monthly climate (synthetic data)
name: Fire and soil
time: {start: 2001, end: 2020, step: month}
land: {grid: forest_type.tif}
domains: forest_type
gwp: AR5

variables:
  forest_type: {raster: forest_type.tif}   # 1 pine, 2 oak
  stand_age: {raster: stand_age.tif}
  clay: {raster: clay.tif}
  fire_year: {raster: fire_year.tif}       # 0 where nothing burns
  temperature: {netcdf: climate.nc, variable: temperature}
  rain: {netcdf: climate.nc, variable: rain}
  evaporation: {netcdf: climate.nc, variable: evaporation}
  yields: {table: yields.csv, key: [curve, age]}
  fire: {table: fire.csv, key: [src, sink]}
  shedding: {crown: 0.03, roots: 0.06}     # a year
  half_life: {litter: 2, dead_wood: 12}    # years, at 10 °C
  humus_rate: 0.02
  ch4_factor: 4.7                          # g per kg of dry matter burnt

pools:
  atmosphere:
  ch4: {gas: CH4}
  above_ground:
  below_ground:
  litter: 5 if stand_age > 30 else 1.5
  dead_wood: 6 if stand_age > 30 else 1
  soil_input:
  dpm:
  rpm:
  bio:
  hum:
  iom: 4

modules:
  - module: yield_curve
    table: yields
    curve: forest_type
    forest: true
    age: stand_age
    root_to_shoot: 0.25
    carbon_frac_ag: 0.47
    carbon_frac_bg: 0.47
  - module: turnover
    name: crown_turnover
    src: above_ground
    rate: shedding.crown
    sink: litter
    second_sink: dead_wood
    second_share: 0.2
  - module: turnover
    name: root_turnover
    src: below_ground
    rate: shedding.roots
    sink: soil_input
  - module: decay
    name: litter_decay
    src: litter
    half_life: half_life.litter
    q10: 2
    temperature: temperature
    second_sink: soil_input
    second_share: 0.4
  - module: decay
    name: wood_decay
    src: dead_wood
    half_life: half_life.dead_wood
    q10: 2
    temperature: temperature
    second_sink: soil_input
    second_share: 0.2
  - module: rothc
    clay: clay
    depth: 30
    temperature: temperature
    rain: rain
    evaporation: evaporation
    dpm_rpm: 0.25
    hum_rate: humus_rate
    plant_pool: soil_input
    spin_up: [1996, 2000]
    # What a stand of 55 t C/ha passes to the soil in a month, under each iteration's rates.
    spin_up_input: 55 * (0.25 * shedding.roots + (0.8 * 0.4 + 0.2 * 0.2) * shedding.crown) / 12

events:
  # The fire kills the whole stand, so a new one starts from age 0 on the same day.
  - event: disturbance
    matrix: fire
    ch4_factor: ch4_factor
    date: date(fire_year, 8, 15)
    where: fire_year > 0

uncertainty:
  iterations: 200
  seed: 1
  sources:
    yield:
      variable: yields.biomass
      per: [curve]
      distribution: normal
      sd: 0.1 * value
      lower: 0
    crown_shedding: {variable: shedding.crown, distribution: triangular, min: 0.02, peak: 0.03, max: 0.04}
    root_shedding: {variable: shedding.roots, distribution: triangular, min: 0.03, peak: 0.06, max: 0.09}
    litter_life: {variable: half_life.litter, distribution: lognormal, mean: value, sd: 0.5}
    wood_life: {variable: half_life.dead_wood, distribution: lognormal, mean: value, sd: 3}
    humus: {variable: humus_rate, distribution: lognormal, mean: value, sd: 0.003}
    crown_burnt:
      variable: fire.share
      where: {src: above_ground, sink: atmosphere}
      distribution: triangular
      min: 0.15
      peak: 0.25
      max: 0.35
    methane: {variable: ch4_factor, distribution: lognormal, mean: value, sd: 1.9}

results:
  living_change: {net: [above_ground, below_ground]}
  dead_change: {net: [litter, dead_wood]}
  soil_change: {net: [soil_input, dpm, rpm, bio, hum]}
  fire_methane: {net: ch4, unit: tCO2e}
  net_emissions: {net: [atmosphere, ch4], unit: tCO2e}
