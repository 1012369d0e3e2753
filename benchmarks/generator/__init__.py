"""Random problems with exact means, by family, for calibrating and testing the error bar."""

from benchmarks.generator.families import CALIBRATION, FAMILIES, HELD_OUT, problem

__all__ = ["CALIBRATION", "FAMILIES", "HELD_OUT", "problem"]
