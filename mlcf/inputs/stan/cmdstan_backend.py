"""Stan through CmdStan, whose diagnostic file has each draw's position and gradient."""

from __future__ import annotations

import hashlib
import json
import logging
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import cmdstanpy
import numpy as np

from mlcf.core.errors import InputError
from mlcf.core.runs import Floats
from mlcf.inputs.layout import Layout
from mlcf.inputs.stan.model import (
    ChainError,
    ChainKilled,
    Draws,
    Sampler,
    StanModel,
    data_text,
    model_files,
    read_text,
)

_DIGITS = 18
_SAMPLER_COLUMNS = 7
# CmdStan has no command that unconstrains a point. One step this small leaves a chain at its start.
_STAND_STILL = (
    *("sample", "num_warmup=0", "num_samples=1", "adapt", "engaged=0"),
    *("algorithm=hmc", "engine=nuts", "max_depth=1", "stepsize=1e-300"),
)


class CmdStan:
    def __init__(self, model: StanModel) -> None:
        # Its faults reach the user as our errors.
        logging.getLogger("cmdstanpy").disabled = True
        self._data = data_text(model)
        self._executable = executable(model)
        try:
            self._model = cmdstanpy.CmdStanModel(exe_file=self._executable)
            self.layout = self._read_layout(model.inits)
        except (RuntimeError, ValueError, OSError) as error:
            files = f"{model.stan} with {model.data or 'no `posterior.data`'}"
            raise InputError(f"posterior: CmdStan refused {files}:\n{error}") from None

    def sample(self, sampler: Sampler, seed: int) -> Draws:
        with self._workspace() as folder:
            try:
                fit = self._model.sample(
                    data=folder / "data.json",
                    chains=1,
                    seed=seed,
                    inits=sampler.inits,
                    iter_warmup=sampler.warmup,
                    iter_sampling=sampler.draws,
                    metric=sampler.stan_metric,
                    adapt_delta=sampler.adapt_delta,
                    sig_figs=_DIGITS,
                    save_diagnostics=True,
                    show_progress=False,
                    output_dir=folder,
                )
            except RuntimeError as error:
                if killed := re.search(r"retcodes=\[-(\d+)\]", str(error)):
                    raise ChainKilled(int(killed[1])) from None
                raise ChainError(str(error).partition("\nCommand and output files")[0]) from None
            files: Any = getattr(fit, "runset", fit)  # cmdstanpy 1 keeps them apart.
            names, values = _read_csv(Path(files.csv_files[0]))
            x, scores = _positions_and_scores(Path(files.diagnostic_files[0]))
        column = dict(zip(names, values.T, strict=True))
        natural = np.column_stack([column[name] for name in self.layout.columns])
        return Draws(x, scores, natural, column["lp__"], column["divergent__"] > 0)

    def unconstrain(self, natural: Floats) -> Floats:
        with self._workspace() as folder:
            starts = [f"start{i}.json" for i in range(len(natural))]
            for name, row in zip(starts, natural, strict=True):
                _write_json(folder / name, self.layout.arguments(row))
            self._run(
                folder,
                *_STAND_STILL,
                *[f"num_chains={len(starts)}"] * (len(starts) > 1),  # Old versions lack it.
                f"init={','.join(starts)}",
                diagnostics=True,
            )
            files = sorted(folder.glob("diagnostic*"), key=lambda path: (len(path.name), path))
            x = np.vstack([_positions_and_scores(file)[0] for file in files])
        return np.where(abs(x) < 1e-250, 0.0, x)

    def log_densities_and_scores(self, x: Floats) -> tuple[Floats, Floats]:
        values = np.empty((len(x), 1 + x.shape[1]))
        with self._workspace() as folder:
            # A process a point: given several, CmdStan 2.37 mixes up their coordinates.
            for i, point in enumerate(x):
                _write_json(folder / "x.json", {"params_r": point})
                self._run(folder, "log_prob", "unconstrained_params=x.json")
                values[i] = _read_csv(folder / "output.csv")[1]
        return values[:, 0], values[:, 1:]

    def _read_layout(self, inits: dict[str, Any] | None) -> Layout:
        """Take the draws' columns whose names are also among the unconstrained ones."""
        with self._workspace() as folder:
            _write_json(folder / "start.json", inits or {})
            self._run(folder, *_STAND_STILL, "init=start.json", diagnostics=True)
            columns = _read_csv(folder / "output.csv")[0]
            free = _read_csv(folder / "diagnostic.csv")[0][_SAMPLER_COLUMNS:]
        names = {column.partition("[")[0] for column in free[: len(free) // 3]}
        return Layout.of_columns(column for column in columns if column.partition("[")[0] in names)

    @contextmanager
    def _workspace(self) -> Iterator[Path]:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "data.json").write_text(self._data, encoding="utf-8")
            yield Path(folder)

    def _run(self, folder: Path, *words: str, diagnostics: bool = False) -> None:
        """Run a command that cmdstanpy does not offer."""
        command = [str(self._executable), *words, "data", "file=data.json", "random", "seed=1"]
        command += ["output", "file=output.csv", f"sig_figs={_DIGITS}"]
        command += ["diagnostic_file=diagnostic.csv"] * diagnostics
        done = subprocess.run(
            command, cwd=folder, capture_output=True, text=True, errors="replace", check=False
        )
        if done.returncode:
            # Standard output starts with every setting, down to the number of threads.
            console = re.split(r"(?m)^num_threads = .*", done.stdout)[-1] + done.stderr
            lines = dict.fromkeys(filter(None, console.splitlines()))
            raise RuntimeError("\n".join(list(lines)[-10:]))


def _write_json(path: Path, values: dict[str, Any]) -> None:
    path.write_text(json.dumps(values, default=np.ndarray.tolist), encoding="utf-8")


def _read_csv(path: Path) -> tuple[list[str], Floats]:
    """Return the columns' names, with `m.1.2` as `m[1,2]`, and the rows."""
    with path.open(encoding="utf-8", errors="replace") as file:
        lines = (line for line in file if line.strip() and not line.startswith("#"))
        header = [name.partition(".") for name in next(lines).strip().split(",")]
        rows = np.loadtxt(lines, delimiter=",", ndmin=2)
    return [
        f"{name}[{index.replace('.', ',')}]" if index else name for name, _, index in header
    ], rows


def _positions_and_scores(path: Path) -> tuple[Floats, Floats]:
    x, _, potential_gradient = np.split(_read_csv(path)[1][:, _SAMPLER_COLUMNS:], 3, axis=1)
    return x, -potential_gradient


_CONSOLE_CHARACTERS = 3000


def executable(model: StanModel) -> Path:
    """Return the model's executable, which is compiled once for each text of the model."""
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
    """Give Stan's own message, without the pages that `make` prints around it."""
    words = [str(home / "bin" / "stanc"), f"--include-paths={includes}", str(source)]
    if not Path(words[0]).is_file():
        raise InputError(f"posterior.backend: CmdStan is not built. Run `make build` in {home}.")
    done = subprocess.run(words, capture_output=True, text=True, errors="replace", check=False)
    if done.returncode:
        message = done.stderr.replace(str(source), stan.name).replace(f"{includes}/", "")
        raise InputError(f"posterior: Stan refused {stan}:\n{message.strip()}")
