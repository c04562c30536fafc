import gc
import sys
from types import SimpleNamespace

import pytest

from pqflex.cli import main


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def run(folder, monkeypatch, capsysbinary):
    """`pqflex study case.json`, in this process."""

    def run(*arguments, jobs=("--jobs", "1")):
        monkeypatch.setattr(sys, "argv", ["pqflex", "study", "case.json", *jobs, *map(str, arguments)])
        thresholds = gc.get_threshold()
        with pytest.raises(SystemExit) as ended:
            main()
        gc.set_threshold(*thresholds)
        out, err = capsysbinary.readouterr()
        return SimpleNamespace(code=ended.value.code, out=out.decode(), err=err.decode())

    return run
