"""What a user opens: the result, its report and a study's figure."""

from __future__ import annotations

import json
from pathlib import Path

from mlcf.store.files import write_whole


def result(home: Path, output: Path, fit: str) -> None:
    write_whole(output, Path(fit).read_bytes())


def page(home: Path, output: Path, result: str) -> None:
    from mlcf.campaign.netcdf import read_dataset
    from mlcf.results.page import report_page

    write_whole(output, report_page(read_dataset(Path(result))).encode())


def figure(home: Path, output: Path, errors: str, look: str) -> None:
    from mlcf.campaign.netcdf import read_dataset
    from mlcf.results.errors import errors_figure
    from mlcf.results.style import save

    drawn = errors_figure(read_dataset(Path(errors)), **json.loads(look))
    save(drawn, output, output.with_suffix(".pdf"))


def archive(home: Path, output: Path) -> None:
    from mlcf.campaign.archive import write_archive

    write_archive(home, output)
