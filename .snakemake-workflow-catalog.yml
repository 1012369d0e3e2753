usage:
  mandatory-flags:
    desc: >-
      Install the Python package first, with `pip install .` in a clone. Then name a target, such
      as results/NAME_estimate.nc for config/campaigns/NAME.yaml.
  software-stack-deployment:
    conda: false
    apptainer: false
    apptainer+conda: false
  report: true
