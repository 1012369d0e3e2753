inputs:
  x: {distribution: normal, mean: 0, sd: 1}
  y: {distribution: uniform, low: 0, high: 1}
simulator:
  command: awk -v folder={campaign_folder} -f solver.awk input.txt
  templates: {input.txt: deck.in}
  result_file: result.txt
levels: [{cells: 4}, {cells: 16}]
costs: [1, 4]
budget: 120
estimator: {method: mlcf}
plan: {rule: mlcf, design: sobol, pilot: 6}
seed: 2
