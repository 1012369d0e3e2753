"""The jobs behind the `paper` target that ordinary studies do not cover."""
