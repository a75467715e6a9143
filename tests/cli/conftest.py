from types import SimpleNamespace

import pytest

from pyomo_dana.cli import main


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs ``dana`` in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        status = main([str(word) for word in words])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run
