"""What a user opens: the result, its report and a study's figure."""

from __future__ import annotations

import json
from pathlib import Path

from mlcf.campaign.netcdf import read_dataset
from mlcf.store.files import write_whole


def result(home: Path, output: Path, fit: str) -> None:
    from mlcf.results.page import report_page

    page = report_page(read_dataset(Path(fit)))
    write_whole(output.with_name(f"{home.name}_report.html"), page.encode())
    write_whole(output, Path(fit).read_bytes())


def study_result(home: Path, output: Path, look: str) -> None:
    from mlcf.campaign.study.gather import gather
    from mlcf.results.errors import errors_figure
    from mlcf.results.style import save

    gather(home, output)
    drawn = errors_figure(read_dataset(output), **json.loads(look))
    save(drawn, output.with_suffix(".png"), output.with_suffix(".pdf"))


def archive(home: Path, output: Path) -> None:
    from mlcf.campaign.archive import write_archive

    write_archive(home, output)
