# What a user hands on: a result with its report or figure, and the archive.


# Put the current fit where users look for it, and write its report.
rule result:
    input:
        ESTIMATES.snapshot,
        graph.drawing_code("page.py", "charts.py", "templates/*"),
        fit=ESTIMATES.fit,
    output:
        report("results/{name}_report.html", caption="../report/page.rst", category="Campaigns"),
        result="results/{name}_estimate.nc",
    log:
        "results/campaigns/{name}/logs/result.log",
    localrule: True
    conda:
        "../envs/mlcf.yaml"
    shell:
        graph.stage("stages.result", "{output.result:q} {input.fit:q}")


# Gather a study's replicates into one dataset, and draw their errors.
rule study_result:
    input:
        STUDIES.snapshot,
        STUDIES.to_gather,
        graph.drawing_code("figures.py"),
    output:
        report("results/{name}_errors.png", caption="../report/errors.rst", category="Studies"),
        "results/{name}_errors.pdf",
        errors="results/{name}_errors.nc",
    log:
        "results/campaigns/{name}/logs/errors.log",
    localrule: True
    conda:
        "../envs/mlcf.yaml"
    params:
        look=STUDIES.look,
    shell:
        graph.stage("stages.study_result", "{output.errors:q} {params.look:q}")


# Write all that it takes to reproduce a result into one file.
rule archive:
    input:
        ESTIMATES.archived,
    output:
        "results/{name}_archive.zip",
    log:
        "results/campaigns/{name}/logs/archive.log",
    localrule: True
    conda:
        "../envs/mlcf.yaml"
    shell:
        graph.stage("stages.archive", "{output:q}")
