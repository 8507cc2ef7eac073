import signal
import sys

import pytest

from phasegad.cli.app import main


@pytest.fixture
def phasegad(tmp_path, monkeypatch, capsys):
    """Run a command line in this process. Gives the exit status and all that it printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *arguments: None)

    def call(line):
        monkeypatch.setattr(sys, "argv", ["phasegad", *line.split()])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, "".join(capsys.readouterr())

    return call
