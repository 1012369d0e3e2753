"""Which code belongs to an installed library, and not to the user."""

from __future__ import annotations

import functools
import hashlib
import os
import site
import sys
import sysconfig
import types
from importlib import metadata
from pathlib import Path
from typing import Any

INSTALLED = tuple(
    f"{folder}{os.sep}"
    for folder in (
        *map(sysconfig.get_path, ("stdlib", "platstdlib", "purelib", "platlib")),
        *site.getsitepackages(),
        site.getusersitepackages(),
        Path(__file__).parents[1],
    )
)
# As for a campaign file, an upgrade of these repeats no run.
_UNVERSIONED = {"mlcf", "numpy", "scipy", *sys.stdlib_module_names}


def is_installed(module: types.ModuleType | None) -> bool:
    if module is None or module.__name__ == "__main__":
        return False
    file = vars(module).get("__file__") or next(iter(vars(module).get("__path__") or ()), "")
    top = module.__name__.partition(".")[0]
    return file.startswith(INSTALLED) if file else top in _UNVERSIONED


def is_importable(value: Any) -> bool:
    found = sys.modules.get(value.__module__)
    for part in value.__qualname__.split("."):
        found = getattr(found, part, None)
    return found is value


@functools.cache
def library_version(module: str) -> str:
    top = module.partition(".")[0]
    if top in _UNVERSIONED:
        return top
    # A package that is edited and installed again often keeps its version, but not these hashes.
    found = [metadata.distribution(name) for name in sorted(_distributions().get(top, ()))]
    records = [line for it in found for line in (it.read_text("RECORD") or "").splitlines()]
    hashes = sorted(line for line in records if line.startswith(top) and "sha256=" in line)
    own = "".join(line for line in hashes if ".dist-info/" not in line)
    return " ".join([top, *(it.version for it in found), hashlib.sha256(own.encode()).hexdigest()])


@functools.cache
def _distributions() -> Any:
    return metadata.packages_distributions()


def installed_home(value: Any, name: str) -> str:
    """The library that holds this very object under this name."""
    for title, module in sorted(sys.modules.copy().items()):
        if is_installed(module) and getattr(module, "__dict__", {}).get(name) is value:
            return library_version(title)
    raise LookupError(name)
