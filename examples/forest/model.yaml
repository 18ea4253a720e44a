# One hectare of forest, planted and later cleared, with uncertain growth.
# The numbers are illustrative.
name: One hectare of planted forest
time: {start: 2000, end: 2040, step: month}

variables:
  stand: {max: 180, k: 0.05, m: 0.4, root_to_shoot: 0.24}
  carbon_fraction: 0.47

pools: [atmosphere, above_ground, below_ground]

modules:
  - module: chapman_richards
    max: stand.max
    k: stand.k
    m: stand.m
    root_to_shoot: stand.root_to_shoot
    carbon_frac_ag: carbon_fraction
    carbon_frac_bg: carbon_fraction

events:
  - {event: plant, date: 2000-04-01}
  - {event: clear, date: 2035-09-15}

uncertainty:
  iterations: 5000
  seed: 1
  sources:
    max_biomass: {variable: stand.max, distribution: normal, sd: 18}
    growth_rate: {variable: stand.k, distribution: triangular, min: 0.035, peak: 0.05, max: 0.07}
    carbon_fraction:
      variable: carbon_fraction
      distribution: empirical
      values: [0.44, 0.47, 0.49]
      weights: [1, 2, 1]
