import pytest

from mlcf.cli.main import main


@pytest.fixture
def mlcf(capsys):
    def command(*words):
        status, printed = main(words), capsys.readouterr()
        assert status == 0, printed.err
        return printed

    return command
