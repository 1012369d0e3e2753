"""A module for each command, with `ABOUT`, `add_arguments(parser)` and `main(args)`.

A module imports what it works with inside its functions, so that `mlcf --help` loads none of it.
"""

NAMES = (
    "init",
    "check",
    "run",
    "study",
    "status",
    "show",
    "explain",
    "harmless",
    "archive",
    "refit",
    "estimate",
    "suggest",
    "export",
)
