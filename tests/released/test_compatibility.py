"""What each release offered and stored still works. The files in `tests/data/released` must never change."""

import json
import tarfile

import numpy as np
import pytest
from released import interface
from support import DATA, named

import rigidex
from rigidex import invariants

RELEASED = DATA / "released"
INTERFACES = {"5fa4128": "interface.json", "479dd27": "interface_479dd27.json"}
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


@pytest.fixture(scope="module")
def now():
    return interface.describe()


@pytest.fixture(params=INTERFACES)
def then(request):
    return json.loads((RELEASED / INTERFACES[request.param]).read_text())


@pytest.mark.parametrize("part", ["names", "flags"])
def test_no_name_or_flag_is_lost(then, now, part):
    assert sorted(set(then[part]) - set(now[part])) == []


def test_every_call_takes_its_old_arguments_and_needs_no_new_one(then, now):
    for name, old in then["calls"].items():
        new = now["calls"][name]
        positional = [each for each in old if each[1] in POSITIONAL]
        assert new[: len(positional)] == positional, name
        assert [each for each in old if each not in new] == [], name
        added = [each for each in new if each not in old and not each[1].startswith("VAR_")]
        assert [each for each in added if each[2] is None] == [], name


def test_new_columns_come_last(then, now):
    kept = {table: now["columns"][table][: len(old)] for table, old in then["columns"].items()}
    assert kept == then["columns"]


@pytest.mark.parametrize("kind", ["scd", "osd", "acd", "asd", "acm", "asm", "pdd", "amd", "spd"])
def test_a_released_file_of_invariants_opens_whole(kind, tmp_path):
    with tarfile.open(RELEASED / "invariants.tar.gz") as archive:
        (tmp_path / "old.h5").write_bytes(archive.extractfile(f"{kind}.h5").read())
    names = ["CHFClBr", "CO2", "a7"] + ["nacl"] * (kind in ("pdd", "amd"))
    stored = list(invariants.load(tmp_path / "old.h5"))
    assert [(each.kind, each.id) for each in stored] == [(kind, name) for name in names]
    for old in stored:
        fresh = invariants.compute(kind, named(old.id))
        assert old.to_text() == fresh.to_text()
        assert rigidex.distance(old, fresh) == 0
        for field, value in vars(old).items():
            if isinstance(value, np.ndarray):
                np.testing.assert_allclose(value, getattr(fresh, field), atol=1e-9, strict=True)
