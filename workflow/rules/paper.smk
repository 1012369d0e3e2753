# Every figure and table of the paper. Its integration studies are ordinary campaigns.

from mlcf.config.loading import find_campaign
from mlcf.paper import jobs


rule paper:
    input:
        expand("results/{name}_errors.{suffix}", name=jobs.STUDIES, suffix=["nc", "png", "pdf"]),
        expand("results/{name}_sizes.nc", name=jobs.STUDIES),
        "results/illustration_terms.nc",
        "results/synthetic_plans.nc",
        "results/synthetic_rates.nc",
        rules.bnn.input,
    localrule: True


rule pictures:
    input:
        expand("results/{name}.png", name=jobs.PICTURES),
    output:
        expand("results/pictures/{name}.png", name=jobs.PICTURES),
    log:
        "results/logs/pictures.log",
    localrule: True
    conda:
        "../envs/mlcf.yaml"
    shell:
        "cp {input:q} results/pictures 2> {log:q}"


rule study_tables:
    input:
        errors="results/{name}_errors.nc",
        code=jobs.code(*jobs.DRAWING),
    output:
        multiext("results/{name}_sizes", ".md", ".png", ".pdf"),
        multiext("results/{name}_accuracy", ".md", ".png", ".pdf"),
        sizes="results/{name}_sizes.nc",
        accuracy="results/{name}_accuracy.nc",
    log:
        "results/logs/{name}_tables.log",
    wildcard_constraints:
        name="|".join(jobs.STUDIES),
    conda:
        "../envs/mlcf.yaml"
    shell:
        '"$MLCF_PYTHON" -P -m mlcf.paper {log:q} outputs.report_study {input.errors:q}'
        " {output.sizes:q} {output.accuracy:q}"


rule illustration_terms:
    input:
        campaign=find_campaign("illustration"),
        code=jobs.code("paper/examples", "problems/illustration", *jobs.FITTING, *jobs.DRAWING),
    output:
        multiext("results/illustration_terms", ".png", ".pdf"),
        terms="results/illustration_terms.nc",
    log:
        "results/logs/illustration_terms.log",
    conda:
        "../envs/mlcf.yaml"
    shell:
        '"$MLCF_PYTHON" -P -m mlcf.paper {log:q} examples.report_illustration {input.campaign:q}'
        " {output.terms:q}"


rule synthetic_plans:
    input:
        campaign=find_campaign("synthetic"),
        code=jobs.code(
            "paper/examples",
            "problems/synthetic",
            "planning/allocation",
            *jobs.FITTING,
            *jobs.DRAWING,
        ),
    output:
        multiext("results/synthetic_norms", ".md", ".png", ".pdf"),
        multiext("results/synthetic_plans", ".md", ".png", ".pdf"),
        norms="results/synthetic_norms.nc",
        plans="results/synthetic_plans.nc",
    log:
        "results/logs/synthetic_plans.log",
    conda:
        "../envs/mlcf.yaml"
    shell:
        '"$MLCF_PYTHON" -P -m mlcf.paper {log:q} examples.report_plans {input.campaign:q}'
        " {output.norms:q} {output.plans:q}"


rule synthetic_rates:
    input:
        campaign=find_campaign("synthetic"),
        code=jobs.code("paper/examples", "problems/synthetic", *jobs.FITTING, *jobs.DRAWING),
    output:
        multiext("results/synthetic_rates", ".png", ".pdf"),
        rates="results/synthetic_rates.nc",
    log:
        "results/logs/synthetic_rates.log",
    conda:
        "../envs/mlcf.yaml"
    params:
        replicates=2 if REDUCED else 100,
    shell:
        '"$MLCF_PYTHON" -P -m mlcf.paper {log:q} examples.report_rates {input.campaign:q}'
        " {output.rates:q} {params.replicates}"
