site_name: flintpy
site_description: Land-sector carbon modelling with Monte Carlo uncertainty
theme:
  name: readthedocs
  highlightjs: false
markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Start: index.md
  - Tutorial: tutorial.md
  - Concepts: concepts.md
  - A gridded run:
      - Land-use change: guides/land-use-change.md
      - Soil and fire: guides/soil-and-fire.md
      - Large runs and clusters: guides/large-runs.md
      - Coming from FLINT: flint.md
  - REDD+ credits:
      - From plots to a deduction: guides/plots-to-deduction.md
      - From trees to credits: guides/trees-to-credits.md
  - An inventory:
      - A national inventory: guides/inventory.md
  - CBM:
      - Coming from CBM: cbm.md
  - Calibration:
      - Calibrate and validate: guides/calibration.md
  - Extending:
      - Your own module: guides/own-module.md
      - Your own provider: guides/own-provider.md
  - Reference:
      - Commands and library: commands.md
      - The model file: model-file.md
      - Input tables: tables.md
      - Layers: layers.md
      - Trees: trees.md
      - Modules: modules.md
      - Uncertainty: uncertainty.md
      - Distributions: distributions.md
      - Results and scenarios: results.md
      - Observations: observations.md
      - Credits: credits.md
      - Outputs: outputs.md
      - The inventory: inventory.md
      - The report: report.md
      - Upgrading: upgrading.md
  - Methods:
      - The guidance, step by step: methods/guidance.md
      - Statistics: methods/statistics.md
      - A sample of the land: methods/land-sample.md
      - Deductions: methods/deductions.md
      - Sensitivity: methods/sensitivity.md
      - Propagation of error: methods/propagation.md
      - Sample design: methods/design.md
      - Areas from a sample: methods/area.md
      - Fitting: methods/fit.md
      - Calibration and validation: methods/calibration.md
      - ACR X-UNC: methods/acr.md
      - Growth and decay: methods/growth-and-decay.md
      - The Carbon Budget Model: methods/cbm.md
      - RothC: methods/rothc.md
      - Land-use change: methods/land-use-change.md
      - Gain-loss, peat and wood products: methods/inventory.md
      - Areas through time: methods/areas-through-time.md
      - Disturbance: methods/disturbance.md
  - Inside:
      - Architecture: architecture.md
      - Performance: performance.md
