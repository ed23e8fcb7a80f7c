"""Describes the public interface of the Rigidex that is imported, using nothing else of it.

To record a release, run this with that release on the path, and keep the output in `tests/data/released`.
"""

import contextlib
import dataclasses
import inspect
import json
import shlex
import shutil
import tempfile
from pathlib import Path

import click
from click.testing import CliRunner

import rigidex
from rigidex.cli import cli

INPUTS = Path(__file__).parents[1] / "data" / "inputs"
FILES = {"m.xyz": "molecule/three_frames_energies.xyz", "c.cif": "crystal/alloy.cif"}
OPTIONS = {
    "metric": "bottleneck",
    "invariant": "scd",
    "ignore_elements": True,
    "ignore_chirality": True,
    "ignore_hydrogens": True,
    "strength_constant": 0.1,
}
RMSD_OPTIONS = {"metric": "rmsd", "max_shift": 1.0, "in_place": True, "same": "energy:1", "without": "H"}
CRYSTAL_OPTIONS = {
    "ignore_cell": False,
    "ignore_scale": True,
    "anonymous": True,
    "occupancy_tolerance": 0.1,
    "match_orderings": True,
}
TABLES = [
    *(
        f"{command} {inputs}"
        for command in ("dedup", "pairs", "query lib")
        for inputs in ("m.xyz", "m.xyz --columns energy", "c.cif")
    ),
    "dedup m.xyz --against lib",
    "pairs m.xyz --ignore-elements",
    "compare m.xyz:1 m.xyz:2",
    "compare c.cif c.cif",
    "compare m.xyz:1 m.xyz:2 --time-limit 60",
    *(f"{command} c.cif --metric rmsd" for command in ("dedup", "pairs", "query lib", "compare c.cif")),
    "info lib",
    *(f"invariant m.xyz --kind {kind}" for kind in rigidex.invariants.KINDS),
]


def parameters(function):
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def calls_and_names():
    """The parameters of all that can be called, and every other name, base class and field."""
    calls, names = {}, []
    for module in (rigidex, rigidex.invariants):
        for name in module.__all__:
            item, path = getattr(module, name), f"{module.__name__}.{name}"
            names.append(path)
            if inspect.isclass(item):
                public = [base for base in item.__mro__[1:] if issubclass(base, BaseException)]
                names += [f"{path} is a {base.__name__}" for base in public]
            if inspect.isclass(item) and issubclass(item, BaseException):
                continue
            if callable(item):
                calls[path] = parameters(item)
            for member in members(item) if inspect.isclass(item) else ():
                names.append(f"{path}.{member}")
                if inspect.isroutine(getattr(item, member, None)):
                    calls[f"{path}.{member}"] = parameters(getattr(item, member))
    return calls, names


def members(owner):
    fields = [field.name for field in dataclasses.fields(owner)] if dataclasses.is_dataclass(owner) else []
    protocols = ("__len__", "__iter__", "__getitem__", "__contains__", "__fspath__")
    return sorted(name for name in {*dir(owner), *fields} if name in protocols or not name.startswith("_"))


def flags():
    """Each fact about each flag and argument, as a line."""
    lines = []
    for name, command in cli.commands.items():
        arguments = [each for each in command.params if isinstance(each, click.Argument)]
        lines.append(f"{name} takes {[(each.nargs, each.required) for each in arguments]}")
        for option in (each for each in command.params if isinstance(each, click.Option)):
            default = option.default if isinstance(option.default, str | int | float) else None
            for flag in option.opts:
                lines.append(
                    f"{name} {flag}: {'switch' if option.is_flag else 'value'}, default {default or None}"
                )
                lines += [f"{name} {flag} {choice}" for choice in getattr(option.type, "choices", ())]
                lines += [f"{name} {flag} repeats"] * option.multiple
                lines += [f"{name} {flag} is optional"] * (not option.required)
    return lines


def columns_and_keys():
    """The columns of each kind of result, in order; and the keys and attributes, in any order."""

    def header(line):
        result = CliRunner().invoke(cli, [*shlex.split(line), "--format", "csv"], catch_exceptions=False)
        assert result.exit_code == 0, f"{line}: {result.stderr}"
        return result.stdout.splitlines()[0].split(",")

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name, source in FILES.items():
            shutil.copy(INPUTS / source, name)
        library, (first, second, _) = rigidex.Library("lib"), rigidex.read("m.xyz")
        counts = library.add(list(FILES))
        columns = {line: header(line) for line in TABLES}
        frames = {
            "dedup": rigidex.dedup("m.xyz", **OPTIONS),
            "dedup against": rigidex.dedup("m.xyz", against=library),
            "pairs": rigidex.pairs("m.xyz", **OPTIONS),
            "query": library.query("m.xyz"),
            "dedup crystals": rigidex.dedup("c.cif", **CRYSTAL_OPTIONS),
            "pairs by rmsd": rigidex.pairs("m.xyz", **RMSD_OPTIONS),
        }
        columns |= {f"{name}()": list(frame.columns) for name, frame in frames.items()}
        columns["compare()"] = list(rigidex.compare(first, second, **OPTIONS))
        columns["add()"] = list(counts._fields)
        keys = [f"{name}().attrs[{key}]" for name, frame in frames.items() for key in frame.attrs]
        keys += [f"info()[{key}]" for key in library.info()]
        keys += [f"Structure().{name}" for name in dir(first) if not name.startswith("_")]
    return columns, keys


def describe():
    (calls, names), (columns, keys) = calls_and_names(), columns_and_keys()
    return {"names": names + keys, "calls": calls, "flags": flags(), "columns": columns}


if __name__ == "__main__":
    parts = []
    for part, items in describe().items():
        named = isinstance(items, dict)
        lines = [json.dumps(key) + (f": {json.dumps(items[key])}" if named else "") for key in items]
        parts.append(f'"{part}": ' + ("{\n%s\n}" if named else "[\n%s\n]") % ",\n".join(lines))
    print("{\n" + ",\n".join(parts) + "\n}")
