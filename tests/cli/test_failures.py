"""A failure is one line and an exit code, and changes nothing."""

from pathlib import Path

import pytest
from support import INPUTS


@pytest.fixture
def refused(run, folder):
    run("add lib one.xyz")
    Path("link.xyz").symlink_to("five.xyz")
    Path("large.xyz").write_text("1501\n\n" + "".join(f"C {1.5 * place} 0 0\n" for place in range(1501)))

    def contents():
        return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}

    def refused(line, *more, code):
        before = contents()
        result = run(line, *more, code=code)
        assert (result.stdout, result.stderr.count("\n")) == ("", 1)
        assert contents() == before
        return result.stderr

    return refused


@pytest.mark.parametrize("file", sorted((INPUTS / "refuse").iterdir()), ids=lambda path: path.name)
def test_a_bad_file_is_named_and_nothing_is_written(refused, file):
    for line in (
        "dedup --unique unique.xyz -o out.csv five.xyz",
        "add new/lib five.xyz",
        "add lib five.xyz",
        "query lib -o out.csv",
        "invariant -o out.h5 five.xyz",
    ):
        message = refused(line, file, code=1)
        assert str(file) in message
        assert "--skip-bad" in message


@pytest.mark.parametrize(
    ("line", "code", "cause"),
    [
        ("dedup", 2, "Missing argument"),
        ("dedupe five.xyz", 2, "No such command"),
        ("dedup five.xyz --treshold 1", 2, "--threshold"),
        ("dedup five.xyz -t -1", 2, "threshold must be"),
        ("pairs five.xyz -t nan", 2, "threshold must be"),
        ("pairs five.xyz -j 0", 2, "jobs must be"),
        ("pairs five.xyz --invariant acm --metric bottleneck", 2, "use the emd metric"),
        ("dedup five.xyz --keep best", 2, "min:KEY"),
        ("dedup five.xyz --keep min:label", 1, "five.xyz:1: its property 'label' is 'm0', not a number"),
        ("dedup missing.xyz", 1, "missing.xyz: no such file"),
        ("dedup five.xyz large.xyz", 1, "large.xyz: the SCD distance (bottleneck) takes at most 1,500"),
        ("add lib large.xyz", 1, "large.xyz: the SCD distance"),
        ("invariant large.xyz", 1, "large.xyz: SCD takes at most"),
        ("invariant datasets/crystals_sample.cif", 1, "crystals_sample.cif:1: SCD describes finite clouds"),
        ("invariant one.xyz --kind pdd -k 9", 2, "one.xyz: k must be below"),
        ("invariant one.xyz --moment 2", 2, "--moment"),
        ("reconstruct one.xyz -o back.xyz", 1, "not a file of invariants"),
        ("dedup five.xyz --unique five.xyz", 2, "overwrite an input"),
        ("dedup five.xyz --unique link.xyz", 2, "overwrite an input"),
        ("dedup . --unique one.xyz", 2, "overwrite an input"),
        ("dedup one.xyz --against five.xyz --unique five.xyz", 2, "overwrite an input"),
        ("pairs five.xyz --format csv -o five.xyz", 2, "overwrite an input"),
        ("compare one.xyz five.xyz:1 --aligned five.xyz", 2, "overwrite an input"),
        ("dedup five.xyz --unique both.csv -o both.csv", 2, "one name"),
        ("dedup five.xyz --unique unique.txt", 2, "cannot tell a format"),
        ("dedup five.xyz -o unique.xyz", 2, "--unique"),
        ("dedup five.xyz --report page.xyz", 2, ".html"),
        ("dedup five.xyz --unique unique.xyz -o nowhere/out.csv", 1, "no such folder"),
        ("dedup datasets/crystals_sample.cif --unique unique.sdf -o out.csv", 1, "its cell would be lost"),
        ("dedup . -o lib/rigidex-manifest.json", 2, "inside the library"),
        ("pairs five.xyz -o lib/rigidex-manifest.json", 2, "inside the library"),
        ("query lib one.xyz -o lib/out.csv", 2, "inside the library"),
        ("export lib -o lib/out.xyz", 2, "inside the library"),
        ("export lib absent -o out.xyz", 1, "no structure has the id 'absent'"),
        ("remove lib one.xyz absent", 1, "no structure has the id 'absent'"),
        ("query lib one.xyz --ignore-hydrogens", 2, "--ignore-hydrogens"),
        ("query lib one.xyz -k 0", 2, "k must be"),
        ("add datasets one.xyz", 1, "datasets"),
        ("add five.xyz one.xyz", 1, "five.xyz"),
        *(
            (f"{command} absent", 1, "absent")
            for command in ("info", "check", "compact", "query nowhere/absent")
        ),
        ("compare five.xyz one.xyz", 1, "pick one, as in five.xyz:1"),
        ("compare five.xyz:6 one.xyz", 1, "no such structure"),
        ("compare one.xyz five.xyz:2 --aligned both.xyz", 1, "equally many atoms"),
    ],
)
def test_a_refusal_gives_its_cause(refused, line, code, cause):
    assert cause in refused(line, code=code)
