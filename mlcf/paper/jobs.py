"""What the rules of the `paper` target need to know before any job runs."""

from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
STUDIES = ("illustration", "synthetic", "ode", "ode_kernels", "ltk")
# The figures that the documentation shows.
PICTURES = (
    *(f"{study}_errors" for study in STUDIES),
    "illustration_terms",
    "synthetic_rates",
    "bnn_units15",
    "bnn_gradient",
)
# The modules that every estimate depends on.
FITTING = ("surrogates/*", "inference/*", "inputs/**/*", "core/*")
# The modules that every figure and table depends on.
DRAWING = ("paper/outputs", "paper/tables", "results/style", "results/palette")


def code(*patterns: str) -> list[Path]:
    """The package's source files, as a rule's inputs: Snakemake does not see edits in imports."""
    return sorted(file for pattern in patterns for file in _PACKAGE.glob(f"{pattern}.py"))
