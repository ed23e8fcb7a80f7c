"""Where ASE's readers lose symmetry, units, disorder or records without a word, and the signs of each."""

import mmap
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from rigidex.formats.records.parsed import BadRecord, Note

_CONVERT = "convert the file to CIF or extended XYZ with the program that wrote it"
_NEAR = r"[\s\S]{0,100000}?"


class Pitfall(NamedTuple):
    """ASE's formats, a pattern for the text of their files, and what ASE would get wrong in those."""

    formats: str
    sign: str
    loss: str
    is_fatal: bool = True


_PITFALLS = (
    Pitfall("proteindatabank", r"^CRYST1.{49}(?!\s*P\s?1\s|\s*[0-9]*$)", "drop its space group"),
    Pitfall("sdf mol", r"^\$\$\$\$\s+\S", "read only its first record"),
    Pitfall("dmol-car dmol-arc", r"^PBC[ \t].*\((?!P ?1\))", "drop its space group"),
    Pitfall("dmol-car dmol-arc", r"^PBC=2D", "drop its cell"),
    Pitfall(
        "dmol-car dmol-arc", r"^end\s*\n\S+(?: +-?[0-9]+\.[0-9]+){3} +[A-Z]", "read only its first molecule"
    ),
    Pitfall("xsd xtd", r'<(?:Space|Plane)Group[^>]*Operators="[^"]*:', "drop its space group"),
    Pitfall("xsd xtd", r'<Atom3d[^>]*(?:Occupancy="0|Components="[^"]*,)', "drop its disorder"),
    Pitfall("castep-castep", r"^\s*x\s+Mixture\s", "drop its disorder"),
    Pitfall("cube", r"\A(?:.*\n){3}\s*-[0-9]", "take its ångströms for bohr"),
    Pitfall(
        "cube",
        r"\A",
        "take the box of its grid for a periodic cell; for a molecule, use --ignore-cell",
        False,
    ),
    Pitfall("abinit-in", r"^[^#!\n]*\b(?:spgroup|natrd|nobj)\b", "drop the atoms that its symmetry gives"),
    Pitfall("abinit-in", r"^[^#!\n]*\b(?:scalecart|mixalch)\b", "drop its scale or its disorder"),
    Pitfall("abinit-in", r"^[^#!\n]*\b(?:xred|xcart|xangst|acell)[0-9?:+]", "read only one of its data sets"),
    Pitfall(
        "abinit-in", r"\bxcart\s[-+0-9.ed\s]+(?:ang|nm)|\bacell\s[-+0-9.ed\s]+nm", "take its lengths for bohr"
    ),
    Pitfall("nwchem-in", r"^\s*geometry\b.*\b(?:au|a\.u\.?|bohr|atomic|nm|nano|pm|pico)", "ignore its unit"),
    Pitfall(
        "nwchem-in",
        r"^\s*symmetry\s+(?!(?:group\s+)?(?:c1|p1|1)\b)",
        "drop the atoms that its symmetry gives",
    ),
    Pitfall(
        "nwchem-in", r"^ *(?-i:(?![A-Z][a-z]? ))[a-z]\w{0,3}(?: +-?[0-9]*\.[0-9]+){3}", "drop labelled atoms"
    ),
    Pitfall("nwchem-in", r"^\s*zmat", "drop the atoms of its Z-matrix"),
    Pitfall("cp2k-restart", r"\A(?![\s\S]*&END SUBSYS)", "search it for ever for a complete &SUBSYS section"),
    Pitfall(
        "cp2k-restart", r"^\s*(?:SCALED(?!\s+\.?F)|UNIT\s+(?!ang))", "take its coordinates for ångströms"
    ),
    Pitfall("cp2k-restart", r"^\s*PERIODIC\s+(?!XYZ)", "make it periodic in three directions", False),
    Pitfall("dftb", r"(?:TypesAndCoordinates|LatticeVectors)(?!\s*\[\s*(?:ang|aa))", "ignore its unit"),
    Pitfall(
        "v-sim", rf"angdeg{_NEAR}(?:bohr|atomic)|(?:bohr|atomic){_NEAR}angdeg", "ignore the unit of its cell"
    ),
    Pitfall("v-sim", r"^\s*[#!]\s+keyword:", "ignore its keywords"),
    Pitfall("gromos", r"^POSITION[\s\S]*^POSITION", "fuse its frames into one"),
    Pitfall(
        "gromos", r"^ *[0-9]+ +\S+ +(?-i:CL|BR|NA|MG|ZN|FE|CU|SI|LI|MW)\S* +[0-9]+ ", "mistake its elements"
    ),
    Pitfall("gamess-us-out gamess-us-punch", r"NSERCH\s*=\s*[1-9]", "not read its optimised geometry"),
    Pitfall("gamess-us-punch", r"^ \$DATA.*\n.*\n(?!\s*C1\b)", "drop the atoms that its symmetry gives"),
    Pitfall("orca-output", r"JOB NUMBER\s+2\s", "fuse its jobs into one"),
    Pitfall("lammps-dump-text", r"^ITEM: UNITS\s+(?!real|metal|\s)", "take its lengths for ångströms"),
    Pitfall(
        "lammps-dump-text",
        r"^ITEM: ATOMS(?!.* (?:element|mass)\b)",
        "take its atom types for elements",
        False,
    ),
    Pitfall("lammps-dump-binary", r"\A", "take its atom types for elements", False),
    Pitfall(
        "lammps-data",
        r"\A(?![\s\S]*^\s*(?:Masses|Atom Type Labels))",
        "take its atom types for elements",
        False,
    ),
)
# ASE's names for formats that we read ourselves, and that it reads wrongly.
_OUR_OWN = {"res": "res", "turbomole": "turbomole", "castep-cell": "castep", "gaussian-in": "gaussian"}


def check_file(path: Path, format: str, note: Note) -> None:
    """Refuse a file that ASE would misread, or warn where the reading may be what was meant."""
    if format in _OUR_OWN:
        raise BadRecord(f"ASE's {format} reader is not safe to use: give --input-format {_OUR_OWN[format]}")
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        for pitfall in _PITFALLS:
            if format in pitfall.formats.split() and (line := _line_of(pitfall.sign, content)):
                if pitfall.is_fatal:
                    raise BadRecord(f"ASE's {format} reader would {pitfall.loss}: {_CONVERT}", line)
                note(f"ASE's {format} reader will {pitfall.loss}")


def _line_of(sign: str, content: mmap.mmap) -> int:
    found = re.search(sign.encode(), content, re.IGNORECASE | re.MULTILINE)
    if not found:
        return 0
    step = 2**24
    return 1 + sum(
        content[at : min(at + step, found.start())].count(b"\n") for at in range(0, found.start(), step)
    )


def _make_periodic(atoms: Any, path: Path) -> None:
    """These formats hold crystals, but ASE gives them as molecules, with any occupancies beside them."""
    atoms.pbc = True
    if "occupancies" in atoms.arrays and (atoms.arrays["occupancies"] != 1).any():
        raise BadRecord(f"ASE would drop the file's disorder: {_CONVERT}")


def _require_every_atom(atoms: Any, path: Path) -> None:
    """ASE finds only the atoms at one place in the document's tree."""
    listed = len(re.findall(rb"<Atom3d[^>]*\sComponents=", path.read_bytes()))
    if listed != len(atoms):
        raise BadRecord(f"ASE's xsd reader would find {len(atoms)} of its {listed} atoms: {_CONVERT}")


# What to do to each Atoms that ASE gives for a format.
CORRECTIONS: dict[str, Callable[[Any, Path], None]] = {
    "jsv": _make_periodic,
    "mustem": _make_periodic,
    "prismatic": _make_periodic,
    "xsd": _require_every_atom,
}
