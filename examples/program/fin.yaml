# Build the program first: cc -O2 -o fin fin.c
inputs:
  conductivity: {distribution: normal, mean: 200, sd: 10} # W/(m K)
  transfer: {distribution: gamma, a: 25, scale: 2} # W/(m² K)
  length: {distribution: uniform, low: 0.09, high: 0.11} # m
simulator:
  command: ./fin {conductivity} {transfer} {length} {cells}
  timeout: 60
levels:
  - {cells: 4}
  - {cells: 16}
  - {cells: 64}
costs: [1, 4, 16]
units: {heat: W, tip: K}
budget: 600
seed: 1
