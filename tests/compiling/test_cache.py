"""The kernel cache, tried on a tiny module of its own so that each compilation is brief."""

import ast
import errno
import functools
import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from support import ROOT

from rigidex import RigidexWarning
from rigidex.compiling import cache, fingerprint, signatures
from rigidex.engine.molecules.atom_bounds import write_outlines
from rigidex.engine.molecules.cloud import Packed

SOURCE = """
from rigidex.compiling.decorators import entry

@entry
def shifted(value):
    return value + {shift}
"""


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    cache.cache_folders.cache_clear()
    yield cache.cache_folders()[1]
    cache.cache_folders.cache_clear()


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Install the module in a new folder and call it. Gives the result, and whether it was cached."""

    def install_and_call(shift=1, value=1):
        path = tmp_path / f"install{len(list(tmp_path.iterdir()))}" / "tiny.py"
        path.parent.mkdir()
        path.write_text(SOURCE.format(shift=shift))
        specification = importlib.util.spec_from_file_location("tiny", path)
        module = importlib.util.module_from_spec(specification)
        monkeypatch.setitem(sys.modules, "tiny", module)
        specification.loader.exec_module(module)
        return module.shifted(value), bool(module.shifted.stats.cache_hits)

    return install_and_call


def test_content_and_argument_types_alone_decide_what_is_reused(store, run):
    assert [run(), run(), run(shift=2), run(value=0.5), run()] == [
        (2, False),
        (2, True),
        (3, False),
        (1.5, False),
        (2, True),
    ]


@pytest.mark.parametrize(
    "damage", [lambda _: b"", lambda whole: whole[:-100], lambda whole: whole[:500] + b"?" * 9 + whole[509:]]
)
def test_a_damaged_file_is_a_miss_and_is_replaced(store, run, damage):
    run()
    (file,) = store.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert [run(), run()] == [(2, False), (2, True)]


def test_a_failed_save_is_a_warning_and_leaves_nothing(store, run, monkeypatch):
    def fill_the_disk(path, content):
        path.touch()
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    with pytest.warns(RigidexWarning, match="No space left.*NUMBA_CACHE_DIR"):
        assert run() == (2, False)
    assert not list(store.iterdir())


def test_a_read_only_cache_is_still_read(store, run, monkeypatch):
    def refuse(**_):
        raise PermissionError

    run()
    monkeypatch.setattr(cache.tempfile, "TemporaryFile", refuse)
    cache.cache_folders.cache_clear()
    assert cache.cache_folders()[1] is None
    assert run() == (2, True)


def test_unlike_processors_have_folders_of_their_own():
    processors = [("x86", "znver3", "+avx2"), ("x86", "znver3", "-avx2"), ("x86", "haswell", "+avx2")]
    names = [cache._machine_name(*processor) for processor in processors]
    assert len(set(names)) == 3
    assert [name.split("-")[0] for name in names] == ["znver3", "znver3", "haswell"]


@pytest.mark.parametrize(
    "statement",
    [
        "from rigidex.engine.numerics.sorting import sort_columns",
        "from rigidex.engine.numerics import scalars, sorting as order",
        "from rigidex.engine.numerics import (\n    scalars,\n    sorting,\n)",
        "def late():\n    from rigidex.engine.numerics.sorting import sort_columns",
    ],
)
def test_imports_are_followed_to_the_end(tmp_path, statement):
    (tmp_path / "first.py").write_text(statement)
    reached = {file.name for file in fingerprint.import_closure(tmp_path / "first.py")}
    assert {"sorting.py", "lanes.py", "steps.py"} <= reached
    assert "api.py" not in reached


def test_the_fingerprint_misses_no_import_that_the_parser_finds():
    for name in signatures.read_table():
        reached = fingerprint.import_closure(Path(signatures.named(name).py_func.__code__.co_filename))
        for source, module in imports_in(reached):
            place = fingerprint.PACKAGE.parent.joinpath(*module.split("."))
            homes = [
                each for path in (place, place.parent) for each in (path / "__init__.py", Path(f"{path}.py"))
            ]
            assert next(filter(Path.is_file, homes)) in reached, (
                f"{source} imports {module} in an unusual way"
            )


@functools.cache
def imports_of(source):
    """Each name that a file takes from the package, in full."""
    names = []
    for node in ast.walk(ast.parse(source.read_bytes())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{source} has a relative import"
            parent = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names += [parent + name.name for name in node.names]
    return [name for name in names if name.startswith("rigidex.")]


def imports_in(sources):
    return [(source, name) for source in sources for name in imports_of(source)]


def test_numba_without_its_compiler_is_refused_in_one_line():
    process = subprocess.run(
        [sys.executable, "-m", "rigidex", "dedup", "datasets/qm9_sample.xyz"],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    assert process.returncode == 1
    (line,) = process.stderr.splitlines()
    assert "NUMBA_DISABLE_JIT" in line


def test_read_only_arrays_cause_no_second_compilation():
    arrays = np.eye(3), np.zeros(3, np.int64), np.array([0, 3])
    outlines = np.empty((2, 1, 9), np.float32)
    write_outlines(Packed(*arrays), 0, outlines[0])
    for array in arrays:
        array.flags.writeable = False
    write_outlines(Packed(*arrays), 0, outlines[1])
    assert np.array_equal(*outlines)
    assert len(write_outlines.signatures) == 1
