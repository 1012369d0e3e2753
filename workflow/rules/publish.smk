# What a user hands on: the report, the figure and the archive.


# Write a campaign's report.
rule page:
    input:
        result="results/{name}_estimate.nc",
        code=graph.drawing_code("page.py", "page.html", "charts.py", "style.py"),
    output:
        report("results/{name}_report.html", caption="../report/page.rst", category="Campaigns"),
    log:
        "results/campaigns/{name}/logs/report.log",
    localrule: True
    conda:
        "../envs/mlcf.yaml"
    shell:
        '"$MLCF_PYTHON" -P -m mlcf.campaign.snakemake.job {log:q} stages.publish.page'
        " {wildcards.name:q} {output:q} {input.result:q}"


# Draw a study's errors.
rule figure:
    input:
        errors="results/{name}_errors.nc",
        code=graph.drawing_code("errors.py", "style.py"),
    output:
        png=report("results/{name}_errors.png", caption="../report/errors.rst", category="Studies"),
        pdf="results/{name}_errors.pdf",
    log:
        "results/campaigns/{name}/logs/figure.log",
    localrule: True
    conda:
        "../envs/mlcf.yaml"
    params:
        look=STUDIES.look,
    shell:
        '"$MLCF_PYTHON" -P -m mlcf.campaign.snakemake.job {log:q} stages.publish.figure'
        " {wildcards.name:q} {output.png:q} {input.errors:q} {params.look:q}"


# Write all that it takes to reproduce a result into one file.
rule archive:
    input:
        graph.archived,
    output:
        "results/{name}_archive.zip",
    log:
        "results/campaigns/{name}/logs/archive.log",
    localrule: True
    conda:
        "../envs/mlcf.yaml"
    shell:
        '"$MLCF_PYTHON" -P -m mlcf.campaign.snakemake.job {log:q} stages.publish.archive'
        " {wildcards.name:q} {output:q}"
