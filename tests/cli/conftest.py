import math
import shlex
import shutil

import pytest
from click.testing import CliRunner
from support import ROOT, named

import rigidex
from rigidex.cli import cli, terminal


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, with the data sets and a few small inputs."""
    shutil.copytree(ROOT / "datasets", tmp_path / "datasets")
    monkeypatch.chdir(tmp_path)
    names = ["CHFClBr", "CO2", "CHFClBr_mirror", "CHFClBr", "CO2_bent"]
    molecules = [named(name) for name in names]
    for place, molecule in enumerate(molecules):
        molecule.properties = {"energy": -place, "label": f"m{place}"}
    rigidex.write("five.xyz", molecules)
    rigidex.write("one.xyz", molecules[:1])
    return tmp_path


@pytest.fixture
def run(folder, monkeypatch):
    """Run a command line in this process, and require its exit code unless that is None."""
    # Otherwise a slow machine would add lines of progress to the messages.
    monkeypatch.setattr(terminal, "_SECONDS_PER_LINE", math.inf)

    def run(line, *more, code=0):
        result = CliRunner().invoke(
            cli, [*shlex.split(line), *map(str, more)], catch_exceptions=False, prog_name="rigidex"
        )
        assert code in (None, result.exit_code), f"{line}\n{result.stderr}"
        return result

    return run
