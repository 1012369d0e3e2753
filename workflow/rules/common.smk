def memory_per_cpu(jobs):
    """Give a profile's `mem_mb_per_cpu` only to the jobs whose levels state no `mem_mb`.

    SLURM's executor would otherwise prefer it to what the level asks for.
    """

    def of_job(wildcards, input, attempt, threads, rulename):
        defaults = workflow.resource_settings.default_resources
        if not defaults or jobs._needs(wildcards)["mem_mb"]:
            return None
        job = {"input": input, "attempt": attempt, "threads": threads, "rulename": rulename}
        default = defaults.get("mem_mb_per_cpu")
        return default.evaluate(wildcards, **job, async_run=workflow.async_run).value

    return of_job
