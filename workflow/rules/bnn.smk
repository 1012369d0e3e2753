# Variational inference for the paper's Bayesian network, as config/bnn.yaml describes it.

import re
from pathlib import Path

from mlcf.config.loading import BUNDLE
from mlcf.paper import jobs

BNN_CONFIG = Path("config/bnn.yaml")
REDUCED = str(config.get("reduced")).lower() == "true"
BNN = jobs.Jobs(BNN_CONFIG if BNN_CONFIG.is_file() else BUNDLE / BNN_CONFIG, REDUCED)
WINE = config.get("wine", "results/bnn/winequality-red.csv")
TRAINING_CODE = jobs.code(
    "variational/*",
    "problems/network",
    "paper/bnn",
    "surrogates/*",
)


rule bnn:
    input:
        expand("results/bnn_{name}.nc", name=[*BNN.experiments, "gradient"]),
    localrule: True


rule bnn_data:
    output:
        "results/bnn/winequality-red.csv",
    log:
        "results/logs/bnn_data.log",
    localrule: True
    conda:
        "../envs/mlcf.yaml"
    shell:
        '"$MLCF_PYTHON" -P -m mlcf.paper {log:q} bnn.download_wine {output:q}'


rule bnn_train:
    input:
        data=WINE,
        code=TRAINING_CODE,
    output:
        "results/bnn/{network}/{method}.npz",
    log:
        "results/logs/bnn_{network}/{method}.log",
    conda:
        "../envs/mlcf.yaml"
    params:
        job=lambda wildcards: BNN.training(wildcards.network, wildcards.method),
    shell:
        '"$MLCF_PYTHON" -P -m mlcf.paper {log:q} bnn.train {output:q} {input.data:q} {params.job:q}'


rule bnn_curves:
    input:
        curves=lambda wildcards: expand(
            "results/bnn/{network}/{method}.npz",
            network=BNN.experiments[wildcards.experiment].network,
            method=BNN.experiments[wildcards.experiment].methods,
        ),
        code=jobs.code("paper/bnn_figures", *jobs.DRAWING),
    output:
        multiext("results/bnn_{experiment}", ".png", ".pdf"),
        multiext("results/bnn_{experiment}_table", ".md", ".png", ".pdf"),
        curves="results/bnn_{experiment}.nc",
        table="results/bnn_{experiment}_table.nc",
    log:
        "results/logs/bnn_{experiment}.log",
    wildcard_constraints:
        experiment="|".join(map(re.escape, BNN.experiments)),
    conda:
        "../envs/mlcf.yaml"
    params:
        job=lambda wildcards: BNN.experiment(wildcards.experiment),
    shell:
        '"$MLCF_PYTHON" -P -m mlcf.paper {log:q} bnn_figures.report_curves {params.job:q}'
        " {output.curves:q} {output.table:q} {input.curves:q}"


rule bnn_gradient:
    input:
        data=WINE,
        code=[*TRAINING_CODE, *jobs.code("paper/bnn_figures", *jobs.DRAWING)],
    output:
        multiext("results/bnn_gradient", ".png", ".pdf"),
        errors="results/bnn_gradient.nc",
    log:
        "results/logs/bnn_gradient.log",
    conda:
        "../envs/mlcf.yaml"
    params:
        job=BNN.gradient(),
    shell:
        '"$MLCF_PYTHON" -P -m mlcf.paper {log:q} bnn_figures.report_gradient'
        " {params.job:q} {input.data:q}"
        " {output.errors:q}"
