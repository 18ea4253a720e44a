# From a tree list and a reference sample to the credits of three periods, in the manner of FCPF.
# The data are synthetic, and the factors, percentages and costs are illustrative.
name: From trees to credits

variables:
  forest:
    trees: trees.csv
    plots: plots.csv            # lists every plot, so that one with no trees counts as 0
    stratum: forest
    diameter: dbh_cm
    plot_area: 0.25 if diameter >= 30 else 0.05
    wood_density: wood_density.csv
    height: {column: height_m}  # measured heights are kept, and a fitted curve fills the gaps
    equation: chave_2014
    cost: 150 * days

  activity: {sample: sample.csv, strata: strata.csv, count_column: units, distribution: bootstrap, cost: 8}

  # What each class of the reference sample means.
  losses:
    table:
      - {class: moist reference, forest: moist, period: reference}
      - {class: dry reference, forest: dry, period: reference}
      - {class: moist 2019-2020, forest: moist, period: 2019-2020}
      - {class: dry 2019-2020, forest: dry, period: 2019-2020}
      - {class: moist 2021-2022, forest: moist, period: 2021-2022}
      - {class: dry 2021-2022, forest: dry, period: 2021-2022}
      - {class: moist 2023-2024, forest: moist, period: 2023-2024}
      - {class: dry 2023-2024, forest: dry, period: 2023-2024}

  reference_years: 10
  root_to_shoot: 0.24
  carbon_fraction: 0.47
  co2_per_tonne: (1 + root_to_shoot) * carbon_fraction * 44 / 12

uncertainty:
  iterations: 10000
  sources:                      # `forest` and `activity` bring their own
    roots: {variable: root_to_shoot, distribution: normal, percent: 30, level: 90}
    carbon: {variable: carbon_fraction, distribution: normal, margin: 0.025, level: 95}

results:
  moist_biomass: {value: 'forest.agb["moist"]', unit: t/ha}
  dry_biomass: {value: 'forest.agb["dry"]', unit: t/ha}
  emissions:
    value: sum(activity.area[losses.class] * forest.agb[losses.forest]) * co2_per_tonne
    by: period
    unit: tCO2e
  reference_level:
    value: >-
      sum(activity.area[losses.class] * forest.agb[losses.forest], where=losses.period == "reference")
      * co2_per_tonne / reference_years
    unit: tCO2e/yr
  avoided:                      # over all three periods
    value: >-
      6 * reference_level - co2_per_tonne
      * sum(activity.area[losses.class] * forest.agb[losses.forest], where=losses.period != "reference")
    unit: tCO2e

credits:
  reference_level: reference_level
  emissions: emissions
  periods: [[2019, 2020], [2021, 2022], [2023, 2024]]
  deductions:
    - fcpf
    - {percent: 20, name: reversal_buffer}
