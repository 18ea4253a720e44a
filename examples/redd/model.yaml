# An FCPF-style emission reduction and its deduction, from forest plots and a reference sample.
# The data are synthetic, and the factors are illustrative.
name: REDD+ emission reduction

variables:
  # Hectares lost over each whole period, with the sample's own error.
  activity: {sample: sample.csv, strata: strata.csv, count_column: units}
  reference_years: 10
  monitoring_years: 5

  # moist_agb and dry_agb, in t of dry matter a hectare, are the means of the plots: see the sources.
  crop_agb: 12
  allometry: 1
  root_to_shoot: 0.24
  carbon_fraction: 0.47

  # The same factors serve both periods, so their errors are shared and partly cancel.
  co2_per_tonne: (1 + root_to_shoot) * carbon_fraction * 44 / 12
  moist_factor: (moist_agb * allometry - crop_agb) * co2_per_tonne
  dry_factor: (dry_agb * allometry - crop_agb) * co2_per_tonne

uncertainty:
  iterations: 100000
  seed: 1
  sources:
    moist_plots:
      variable: moist_agb
      group: emission_factors
      distribution: bootstrap
      data: plots.csv
      column: agb
      where: {forest: moist}
      citation: The synthetic plots of this example
    dry_plots:
      variable: dry_agb
      group: emission_factors
      distribution: bootstrap
      data: plots.csv
      column: agb
      where: {forest: dry}
    crops: {variable: crop_agb, group: emission_factors, distribution: experts, values: [8, 11, 13, 16]}
    # A published interval is given with its own level.
    allometry: {variable: allometry, group: emission_factors, distribution: normal, percent: 10, level: 90}
    roots: {variable: root_to_shoot, group: emission_factors, distribution: normal, percent: 30, level: 90}
    carbon: {variable: carbon_fraction, group: emission_factors, distribution: normal, margin: 0.025, level: 95}

results:
  reference_level:
    label: {en: Reference level, fr: Niveau de référence, es: Nivel de referencia, pt: Nível de referência}
    unit: tCO2e/yr
    value: >-
      (activity.area["moist_loss_reference"] * moist_factor
      + activity.area["dry_loss_reference"] * dry_factor) / reference_years
  monitored:
    label: {en: Monitored emissions, fr: Émissions surveillées, es: Emisiones monitoreadas, pt: Emissões monitoradas}
    unit: tCO2e/yr
    value: >-
      (activity.area["moist_loss_monitoring"] * moist_factor
      + activity.area["dry_loss_monitoring"] * dry_factor) / monitoring_years
  emission_reduction:
    label: {en: Emission reduction, fr: Réduction d'émissions, es: Reducción de emisiones, pt: Redução de emissões}
    unit: tCO2e
    value: (reference_level - monitored) * monitoring_years

deductions:
  emission_reduction: fcpf
