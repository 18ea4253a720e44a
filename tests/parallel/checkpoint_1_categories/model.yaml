# The synthetic model whose checkpoint lies beside this file.
time: {start: 2001, end: 2002}
land:
  table: [{name: north, ha: 10, rate: 3}, {name: south, ha: 20, rate: 5}]
  area: ha
variables: {factor: 1}
categories: {name: name}
pools: [atmosphere, trees]
modules:
  - {module: transfer, src: atmosphere, sink: trees, rate: rate * factor}
uncertainty:
  iterations: 3
  sources:
    factor: {variable: factor, distribution: manual, values: [1, 2, 3]}
