# A study: methods, budgets and replicates against a reference.
# A group is a few replicates, the shared pilot, or the reference.


rule study_plan:
    input:
        STUDIES.pilot,
    output:
        "results/campaigns/{name}/study/plan_{key}.yaml",
    log:
        "results/campaigns/{name}/study/plan_{key}.log",
    """Work out the sample sizes from the pilot's runs."""
    localrule: True
    conda:
        "../envs/mlcf.yaml"
    shell:
        '"$MLCF_PYTHON" -P -m mlcf.campaign.job {log:q} study_plan.plan'
        " {wildcards.name:q} {output:q}"


rule study_draw:
    """Draw the points of the methods whose sizes are known."""
    input:
        ancient(STUDIES.chains),
        STUDIES.plan,
    output:
        "results/campaigns/{name}/study/{group}/drawn_{key}.npz",
    log:
        "results/campaigns/{name}/study/{group}/drawn_{key}.log",
    conda:
        "../envs/mlcf.yaml"
    shell:
        '"$MLCF_PYTHON" -P -m mlcf.campaign.job {log:q} study_draw.draw'
        " {wildcards.name:q} {output:q} {wildcards.group}"


rule study_adapt:
    """Plan and make the rounds of the adaptive methods."""
    input:
        ancient(STUDIES.chains),
        STUDIES.costs,
    output:
        "results/campaigns/{name}/study/{group}/adapted_{key}.npz",
    log:
        "results/campaigns/{name}/study/{group}/adapted_{key}.log",
    conda:
        "../envs/mlcf.yaml"
    threads: STUDIES.resource("threads")
    resources:
        mem_mb=STUDIES.resource("mem_mb"),
        runtime=STUDIES.resource("runtime"),
    shell:
        '"$MLCF_PYTHON" -P -m mlcf.campaign.job {log:q} study_simulate.adaptive'
        " {wildcards.name:q} {output:q} {wildcards.group}"


rule study_simulate:
    """Make the runs at the drawn points, but for those that the adaptive methods made."""
    input:
        ancient(STUDIES.adapted),
        drawn=STUDIES.drawn,
    output:
        "results/campaigns/{name}/study/{group}/simulated_{key}.done",
    log:
        "results/campaigns/{name}/study/{group}/simulated_{key}.log",
    conda:
        "../envs/mlcf.yaml"
    threads: STUDIES.resource("threads")
    resources:
        mem_mb=STUDIES.resource("mem_mb"),
        runtime=STUDIES.resource("runtime"),
    shell:
        '"$MLCF_PYTHON" -P -m mlcf.campaign.job {log:q} study_simulate.drawn'
        " {wildcards.name:q} {output:q} {wildcards.group} {input.drawn:q}"


rule study_fit:
    """Fit every method at every budget."""
    input:
        STUDIES.drawn,
        STUDIES.simulated,
        STUDIES.adapted,
        STUDIES.costs,
    output:
        "results/campaigns/{name}/study/{group}/fit_{key}.npz",
    log:
        "results/campaigns/{name}/study/{group}/fit_{key}.log",
    conda:
        "../envs/mlcf.yaml"
    shell:
        '"$MLCF_PYTHON" -P -m mlcf.campaign.job {log:q} study_fit.fit'
        " {wildcards.name:q} {output:q} {wildcards.group}"


rule study_reference:
    """Call the function that computes the reference."""
    output:
        "results/campaigns/{name}/study/reference/value_{key}.json",
    log:
        "results/campaigns/{name}/study/reference/value_{key}.log",
    conda:
        "../envs/mlcf.yaml"
    shell:
        '"$MLCF_PYTHON" -P -m mlcf.campaign.job {log:q} study_simulate.reference'
        " {wildcards.name:q} {output:q}"


rule study_gather:
    input:
        STUDIES.to_gather,
    output:
        "results/{name}_errors.nc",
    log:
        "results/campaigns/{name}/logs/errors.log",
    """Gather the replicates into one dataset."""
    localrule: True
    conda:
        "../envs/mlcf.yaml"
    shell:
        '"$MLCF_PYTHON" -P -m mlcf.campaign.job {log:q} study_gather.gather'
        " {wildcards.name:q} {output:q}"
