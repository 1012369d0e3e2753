# The paper's study of variational inference for a Bayesian network, on the red wine data.
format_version: 1
seed: 1

full:
  replicates: 10
  iterations: 6000
  checkpoints: 40 # iterates at which the ELBO and the test log-likelihood are measured
  checkpoint_samples: 64
  rates: [0.00003, 0.0001, 0.0003, 0.001, 0.003, 0.01, 0.03, 0.1] # tried where the rate is `tuned`
  gradient_samples: [1, 2, 5, 10, 20, 50, 100, 200, 500] # for the error of one gradient
  gradient_replicates: 20
reduced:
  replicates: 2
  iterations: 100
  checkpoints: 4
  checkpoint_samples: 8
  rates: [0.0001, 0.01]
  gradient_samples: [1, 10, 100]
  gradient_replicates: 3
  skipped: [units20, kernels20, wide] # they differ from the others only in their numbers

# Each replicate draws its starting means from N(0, mean_spread²), the same for every method.
networks:
  units15: {units: 15, mean_spread: 0.1, sd: 0.05}
  units20: {units: 20, mean_spread: 0.1, sd: 0.05}
  units5: {units: 5, mean_spread: 0.1, sd: 0.05}
  wide15: {units: 15, mean_spread: 0.3, sd: 0.3}
  # A step stands for `stride` ordinary ones, so that each can afford many samples.
  strides15: {units: 15, mean_spread: 0.1, sd: 0.05, stride: 50}
  strides20: {units: 20, mean_spread: 0.1, sd: 0.05, stride: 50}

# Keys of mlcf.variational.Settings, for all methods and then for each.
optimiser: {optimiser: adam, rate: 0.0001, decay: 0.95, decay_every: 250}
methods:
  mc:
    label: MC, 5 samples
    settings: {estimator: mc, samples: 5}
  mlmc:
    label: Two-level MLMC, 5 samples
    settings: {estimator: mlmc, samples: 5}
  mlmcrg:
    label: MLMCRG, 5 samples
    settings: {estimator: mlmcrg, samples: 5}
  mlcfrg:
    label: MLCFRG, 1 sample
    settings: {estimator: mlcfrg, samples: 1}
  mc-tuned:
    label: MC, 1 sample, tuned rate
    settings: {estimator: mc, samples: 1, rate: tuned}
  mlcfrg-tuned:
    label: MLCFRG, 1 sample, tuned rate
    settings: {estimator: mlcfrg, samples: 1, rate: tuned}
  mlcfrg-many:
    label: MLCFRG, 500 then 5 samples
    settings: {estimator: mlcfrg, first_samples: 500, samples: 5}
  mlmcrg-many:
    label: MLMCRG, 500 then 5 samples
    settings: {estimator: mlmcrg, first_samples: 500, samples: 5}
  mc-200:
    label: MC
    settings: {estimator: mc, samples: 200}
  mlmcrg-200:
    label: MLMCRG
    settings: {estimator: mlmcrg, samples: 200}
  mlcfrg-200:
    label: MLCFRG, preconditioned
    settings: {estimator: mlcfrg, samples: 200}
  mlcfrg-200-se:
    label: MLCFRG, squared exponential
    settings: {estimator: mlcfrg, samples: 200, kernel: squared_exponential}
  mlmcrg-decaying:
    label: MLMCRG, 5 samples falling to 2
    settings: {estimator: mlmcrg, samples: 5, decaying_samples: true}
  mlcfrg-decaying:
    label: MLCFRG, 5 samples falling to 2
    settings: {estimator: mlcfrg, samples: 5, decaying_samples: true}

# Each gives results/bnn_NAME.nc, with its figure.
experiments:
  units15:
    title: 15 hidden units
    network: units15
    methods: &main [mc, mlmc, mlmcrg, mlcfrg, mlmcrg-many, mlcfrg-many, mc-tuned, mlcfrg-tuned]
  units20:
    title: 20 hidden units
    network: units20
    methods: *main
  kernels15:
    title: Kernels at 200 samples, 15 hidden units
    network: strides15
    methods: &kernels [mc-200, mlmcrg-200, mlcfrg-200, mlcfrg-200-se]
  kernels20:
    title: Kernels at 200 samples, 20 hidden units
    network: strides20
    methods: *kernels
  sizes:
    title: Sample sizes, 5 hidden units
    network: units5
    methods: [mc, mlmcrg-decaying, mlcfrg-decaying, mlcfrg]
  wide:
    title: 15 hidden units, from a wide start
    network: wide15
    methods: [mc, mlmcrg, mlcfrg, mlmcrg-many, mlcfrg-many, mc-tuned]

# results/bnn_gradient.nc has the error of single terms of this network's gradient.
gradient_network: units15
