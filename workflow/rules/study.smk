# A study: methods, budgets and replicates against a reference.
# A group is a few replicates, the shared pilot, or the reference.


# Work out the sample sizes from the pilot's runs.
rule study_plan:
    input:
        STUDIES.pilot,
    output:
        "results/campaigns/{name}/study/plan_{key}.yaml",
    log:
        "results/campaigns/{name}/study/plan_{key}.log",
    localrule: True
    conda:
        "../envs/mlcf.yaml"
    shell:
        graph.stage("study.stages.plan", "{output:q}")


# Draw the points of the methods whose sizes are known.
rule study_draw:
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
        graph.stage("study.stages.draw", "{output:q} {wildcards.group}")


# Plan and make the rounds of the adaptive methods.
rule study_adapt:
    input:
        ancient(STUDIES.chains),
        STUDIES.costs,
    output:
        "results/campaigns/{name}/study/{group}/adapted_{key}.npz",
    log:
        "results/campaigns/{name}/study/{group}/adapted_{key}.log",
    conda:
        "../envs/mlcf.yaml"
    threads: STUDIES.threads
    resources:
        mem_mb=STUDIES.resource("mem_mb"),
        mem_mb_per_cpu=STUDIES.resource("mem_mb_per_cpu"),
        runtime=STUDIES.resource("runtime"),
    shell:
        graph.stage("study.stages.adaptive", "{output:q} {wildcards.group}")


# Make the runs at the drawn points, but for those that the adaptive methods made.
rule study_simulate:
    input:
        ancient(STUDIES.adapted),
        drawn=STUDIES.drawn,
    output:
        "results/campaigns/{name}/study/{group}/simulated_{key}.done",
    log:
        "results/campaigns/{name}/study/{group}/simulated_{key}.log",
    conda:
        "../envs/mlcf.yaml"
    threads: STUDIES.threads
    resources:
        mem_mb=STUDIES.resource("mem_mb"),
        mem_mb_per_cpu=STUDIES.resource("mem_mb_per_cpu"),
        runtime=STUDIES.resource("runtime"),
    shell:
        graph.stage("study.stages.drawn", "{output:q} {wildcards.group} {input.drawn:q}")


# Fit every method at every budget.
rule study_fit:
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
        graph.stage("study.stages.fit", "{output:q} {wildcards.group}")


# Call the function that computes the reference.
rule study_reference:
    output:
        "results/campaigns/{name}/study/reference/value_{key}.json",
    log:
        "results/campaigns/{name}/study/reference/value_{key}.log",
    conda:
        "../envs/mlcf.yaml"
    shell:
        graph.stage("study.stages.reference", "{output:q}")
