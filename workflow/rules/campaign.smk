# A campaign: rounds of plan, draw and simulate until a plan says stop, and then the fit.
# Finished runs go to a store that no rule owns, so Snakemake never deletes one.


# Plan the pilot runs, or take stock of the runs that there are.
checkpoint pilot:
    input:
        ancient(ESTIMATES.chains),
    output:
        plan="results/campaigns/{name}/estimate/{epoch}/round_0/plan.yaml",
        planned="results/campaigns/{name}/estimate/{epoch}/round_0/planned.npz",
    log:
        "results/campaigns/{name}/estimate/{epoch}/round_0/plan.log",
    localrule: True
    conda:
        "../envs/mlcf.yaml"
    shell:
        graph.stage("stages.plan", "{output.plan:q}")


# Decide the next sample sizes from the runs so far.
checkpoint plan:
    input:
        ESTIMATES.batches_before,
    output:
        plan="results/campaigns/{name}/estimate/{epoch}/round_{round}/plan.yaml",
        planned="results/campaigns/{name}/estimate/{epoch}/round_{round}/planned.npz",
    log:
        "results/campaigns/{name}/estimate/{epoch}/round_{round}/plan.log",
    wildcard_constraints:
        round="[1-9][0-9]*",
    localrule: True
    conda:
        "../envs/mlcf.yaml"
    shell:
        graph.stage("stages.plan", "{output.plan:q}")


# Draw the round's points, and deal them to batches.
rule draw:
    input:
        "results/campaigns/{name}/estimate/{epoch}/round_{round}/plan.yaml",
        "results/campaigns/{name}/estimate/{epoch}/round_{round}/planned.npz",
    output:
        "results/campaigns/{name}/estimate/{epoch}/round_{round}/drawn.npz",
    log:
        "results/campaigns/{name}/estimate/{epoch}/round_{round}/draw.log",
    localrule: True
    conda:
        "../envs/mlcf.yaml"
    shell:
        graph.stage("stages.draw", "{output:q}")


# Make one batch of runs.
rule simulate:
    input:
        "results/campaigns/{name}/estimate/{epoch}/round_{round}/drawn.npz",
    output:
        "results/campaigns/{name}/estimate/{epoch}/round_{round}/batch_{batch}.done",
    log:
        "results/campaigns/{name}/estimate/{epoch}/round_{round}/batch_{batch}.log",
    conda:
        "../envs/mlcf.yaml"
    threads: ESTIMATES.threads
    resources:
        mem_mb=ESTIMATES.resource("mem_mb"),
        mem_mb_per_cpu=ESTIMATES.resource("mem_mb_per_cpu"),
        runtime=ESTIMATES.resource("runtime"),
    shell:
        graph.stage("stages.simulate", "{output:q} {wildcards.batch}")


# Fit the estimator to all runs.
rule fit:
    input:
        ESTIMATES.last_plan,
    output:
        "results/campaigns/{name}/estimate/{epoch}/fit_{key}.nc",
    log:
        "results/campaigns/{name}/estimate/{epoch}/fit_{key}.log",
    localrule: True
    conda:
        "../envs/mlcf.yaml"
    shell:
        graph.stage("stages.fit", "{output:q} {input:q}")
