# Draws of a Stan posterior. No budget, estimator or simulator changes them.


# One chain of NUTS, with its scores.
rule sample:
    output:
        "results/campaigns/{name}/draws/{key}/{group}/chain_{chain}.npz",
    log:
        "results/campaigns/{name}/logs/sample_{key}_{group}_{chain}.log",
    conda:
        "../envs/mlcf.yaml"
    shell:
        graph.stage("stages.sample", "{output:q} {wildcards.group} {wildcards.chain}")
