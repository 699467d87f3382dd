import sys

import pytest

from runner.cli.main import main
from tests.support import Outcome


@pytest.fixture
def cli(monkeypatch, capsys):
    """The command in this process, which saves the second that it takes to start one."""

    def run(*args):
        monkeypatch.setattr(sys, "argv", ["evalrun", *map(str, args)])
        with pytest.raises(SystemExit) as ended:
            main()
        return Outcome(ended.value.code or 0, *capsys.readouterr())

    return run
