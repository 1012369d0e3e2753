import json
from dataclasses import dataclass

import pytest
from tables.beam import CAMPAIGN

from mlcf.cli.main import main


@dataclass
class CommandLine:
    """`mlcf`, in this process and in a folder that has the beam's campaign as c.yaml."""

    capture: pytest.CaptureFixture

    def __call__(self, *arguments, status=0):
        try:
            found = main(list(map(str, arguments)))
        except SystemExit as stop:
            found = stop.code
        printed = self.capture.readouterr()
        assert found == status, printed.err
        return printed

    def estimate(self, *arguments, campaign="c.yaml"):
        stated = ["--campaign", campaign] if campaign else []
        return json.loads(self("estimate", *arguments, *stated, "--json").out)

    def refusal(self, *arguments, command="estimate", campaign="c.yaml"):
        printed = self(command, *arguments, "--campaign", campaign, status=2)
        assert not printed.out
        return " ".join(printed.err.split())


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "c.yaml").write_text(CAMPAIGN)
    return CommandLine(capsys)
