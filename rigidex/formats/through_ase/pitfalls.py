"""Where ASE's readers lose symmetry, units, disorder or records without a word, and the signs of each."""

import mmap
import re
from pathlib import Path
from typing import Any

from rigidex.formats.records.parsed import BadRecord, Note

_CONVERT = "convert the file to CIF or extended XYZ with the program that wrote it"
_NEAR = r"[\s\S]{0,100000}?"
_SYMMETRY, _TYPES = "drop the atoms that its symmetry gives", "take its atom types for elements"
_CELL_OF_GRID = "take the box of its grid for a periodic cell; for a molecule, use --ignore-cell"
# ASE's formats, a pattern for the text of their files, and what ASE would get wrong in those.
_REFUSED = (
    ("proteindatabank", r"^CRYST1.{49}(?!\s*P\s?1\s|\s*[0-9]*$)", "drop its space group"),
    ("sdf mol", r"^\$\$\$\$\s+\S", "read only its first record"),
    ("dmol-car dmol-arc", r"^PBC[ \t].*\((?!P ?1\))", "drop its space group"),
    ("dmol-car dmol-arc", r"^PBC=2D", "drop its cell"),
    ("dmol-car dmol-arc", r"^end\s*\n\S+(?: +-?[0-9]+\.[0-9]+){3} +[A-Z]", "read only its first molecule"),
    ("xsd xtd", r'<(?:Space|Plane)Group[^>]*Operators="[^"]*:', "drop its space group"),
    ("xsd xtd", r'<Atom3d[^>]*(?:Occupancy="0|Components="[^"]*,)', "drop its disorder"),
    ("castep-castep", r"^\s*x\s+Mixture\s", "drop its disorder"),
    ("cube", r"\A(?:.*\n){3}\s*-[0-9]", "take its ångströms for bohr"),
    ("abinit-in", r"^[^#!\n]*\b(?:spgroup|natrd|nobj)\b", _SYMMETRY),
    ("abinit-in", r"^[^#!\n]*\b(?:scalecart|mixalch)\b", "drop its scale or its disorder"),
    ("abinit-in", r"^[^#!\n]*\b(?:xred|xcart|xangst|acell)[0-9?:+]", "read only one of its data sets"),
    ("abinit-in", r"\bxcart\s[-+0-9.ed\s]+(?:ang|nm)|\bacell\s[-+0-9.ed\s]+nm", "take its lengths for bohr"),
    ("nwchem-in", r"^\s*geometry\b.*\b(?:au|a\.u\.?|bohr|atomic|nm|nano|pm|pico)", "ignore its unit"),
    ("nwchem-in", r"^\s*symmetry\s+(?!(?:group\s+)?(?:c1|p1|1)\b)", _SYMMETRY),
    ("nwchem-in", r"^ *(?-i:(?![A-Z][a-z]? ))[a-z]\w{0,3}(?: +-?[0-9]*\.[0-9]+){3}", "drop labelled atoms"),
    ("nwchem-in", r"^\s*zmat", "drop the atoms of its Z-matrix"),
    ("cp2k-restart", r"\A(?![\s\S]*&END SUBSYS)", "search it for ever for a complete &SUBSYS section"),
    ("cp2k-restart", r"^\s*(?:SCALED(?!\s+\.?F)|UNIT\s+(?!ang))", "take its coordinates for ångströms"),
    ("dftb", r"(?:TypesAndCoordinates|LatticeVectors)(?!\s*\[\s*(?:ang|aa))", "ignore its unit"),
    ("v-sim", rf"angdeg{_NEAR}(?:bohr|atomic)|(?:bohr|atomic){_NEAR}angdeg", "ignore the unit of its cell"),
    ("v-sim", r"^\s*[#!]\s+keyword:", "ignore its keywords"),
    ("gromos", r"^POSITION[\s\S]*^POSITION", "fuse its frames into one"),
    ("gromos", r"^ *[0-9]+ +\S+ +(?-i:CL|BR|NA|MG|ZN|FE|CU|SI|LI|MW)\S* +[0-9]+ ", "mistake its elements"),
    ("gamess-us-out gamess-us-punch", r"NSERCH\s*=\s*[1-9]", "not read its optimised geometry"),
    ("gamess-us-punch", r"^ \$DATA.*\n.*\n(?!\s*C1\b)", _SYMMETRY),
    ("orca-output", r"JOB NUMBER\s+2\s", "fuse its jobs into one"),
    ("lammps-dump-text", r"^ITEM: UNITS\s+(?!real|metal|\s)", "take its lengths for ångströms"),
)
_WARNED_OF = (
    ("cube", r"\A", _CELL_OF_GRID),
    ("cp2k-restart", r"^\s*PERIODIC\s+(?!XYZ)", "make it periodic in three directions"),
    ("lammps-dump-text", r"^ITEM: ATOMS(?!.* (?:element|mass)\b)", _TYPES),
    ("lammps-dump-binary", r"\A", _TYPES),
    ("lammps-data", r"\A(?![\s\S]*^\s*(?:Masses|Atom Type Labels))", _TYPES),
)
# ASE's names for formats that we read ourselves, and that it reads wrongly.
_OUR_OWN = {"res": "res", "turbomole": "turbomole", "castep-cell": "castep", "gaussian-in": "gaussian"}


def check_file(path: Path, format: str, note: Note) -> None:
    """Refuse a file that ASE would misread, or warn where the reading may be what was meant."""
    if format in _OUR_OWN:
        raise BadRecord(f"ASE's {format} reader is not safe to use: give --input-format {_OUR_OWN[format]}")
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        for formats, sign, loss in _REFUSED + _WARNED_OF:
            if format in formats.split() and (line := _line_of(sign, content)):
                if (formats, sign, loss) in _REFUSED:
                    raise BadRecord(f"ASE's {format} reader would {loss}: {_CONVERT}", line)
                note(f"ASE's {format} reader will {loss}")


def _line_of(sign: str, content: mmap.mmap) -> int:
    found = re.search(sign.encode(), content, re.IGNORECASE | re.MULTILINE)
    end, step = found.start() if found else 0, 2**24
    return bool(found) + sum(content[at : min(at + step, end)].count(b"\n") for at in range(0, end, step))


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
CORRECTIONS = {"xsd": _require_every_atom} | dict.fromkeys(("jsv", "mustem", "prismatic"), _make_periodic)
