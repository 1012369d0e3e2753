include: "workflow/Snakefile"


# An included file cannot set the default target.
if INVOCATION.standalone:

    rule default:
        input:
            rules.all.input,
        localrule: True
