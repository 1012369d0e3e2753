"""A model's CmdStan executable, compiled once for each text of the model."""

from __future__ import annotations

import hashlib
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import cmdstanpy

from mlcf.core.errors import InputError
from mlcf.inputs.stan.backend import StanModel
from mlcf.inputs.stan.source import model_files, read_text

_CONSOLE_CHARACTERS = 3000


def executable(model: StanModel) -> Path:
    if model.executable is not None:
        if not os.access(model.executable, os.X_OK):
            raise InputError(f"posterior.executable: run `chmod +x` on {model.executable}")
        return model.executable.absolute()
    try:
        home = Path(cmdstanpy.cmdstan_path())
    except ValueError as error:
        raise InputError(
            f"posterior.backend: found no CmdStan. Set the variable CMDSTAN to its folder, give "
            f"`posterior.executable`, or use the back end stanli.\n{error}"
        ) from None
    texts = [path.read_bytes() for label, path in model_files(model).items() if label != "data"]
    digest = hashlib.sha256(repr((home.resolve().name, texts)).encode()).hexdigest()[:16]
    target = (model.build or model.stan.parent).absolute() / f"{model.stan.stem}-{digest}"
    if not target.exists():
        _compile(model.stan.absolute(), home, target)
    return target


def _compile(stan: Path, home: Path, target: Path) -> None:
    # `make` cannot take a path with a space, so it gets a copy.
    with tempfile.TemporaryDirectory() as folder:
        source, includes = Path(folder, "model.stan"), Path(folder, "includes")
        source.write_text(read_text(stan), encoding="utf-8")
        includes.symlink_to(stan.parent)
        _check_syntax(home, source, includes, stan)
        try:
            built = cmdstanpy.compile_stan_file(
                source, stanc_options={"include-paths": [str(includes)]}
            )
        except ValueError as error:
            console = str(error)[-_CONSOLE_CHARACTERS:]
            raise InputError(
                f"posterior.stan: CmdStan could not build {stan}:\n{console}"
            ) from None
        target.parent.mkdir(parents=True, exist_ok=True)
        # Jobs that compile side by side each put a whole file in place.
        Path(shutil.copy(built, f"{target}.{Path(folder).name}")).replace(target)


def _check_syntax(home: Path, source: Path, includes: Path, stan: Path) -> None:
    """Stan's own message, without the pages that `make` prints around it."""
    words = [str(home / "bin" / "stanc"), f"--include-paths={includes}", str(source)]
    if not Path(words[0]).is_file():
        raise InputError(f"posterior.backend: CmdStan is not built. Run `make build` in {home}.")
    done = subprocess.run(words, capture_output=True, text=True, errors="replace", check=False)
    if done.returncode:
        message = done.stderr.replace(str(source), stan.name).replace(f"{includes}/", "")
        raise InputError(f"posterior: Stan refused {stan}:\n{message.strip()}")
