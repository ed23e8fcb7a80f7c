"""The measured sets of options, one for each job. The help and the manual are checked against this table."""

from typing import Any, NamedTuple

from rigidex.search.checks import checked_conditions, require_choice


class _NotGiven(float):
    """A default that a preset can tell from the same number given on purpose."""


DEFAULT_THRESHOLD: float = _NotGiven(0.1)


class Preset(NamedTuple):
    job: str
    threshold: float
    options: dict[str, Any]

    @property
    def flags(self) -> str:
        return f"{as_flags(self.options)} -t {self.threshold:g}"


_BONDS = {"metric": "rmsd", "bonds": True}
_CRYSTALS = {"metric": "rmsd", "ignore_chirality": True}

PRESETS = {
    "conformers": Preset(
        "conformers of molecules",
        0.25,
        _BONDS | {"without": ("nonpolar-H",), "same": ("bond_graph",), "max_shift": 0.4},
    ),
    "poses": Preset("docking poses in one site", 1.0, _BONDS | {"in_place": True, "ignore_hydrogens": True}),
    "crystals": Preset("crystals from one source", 0.05, _CRYSTALS | {"max_shift": 0.2}),
    "databases": Preset("crystals from several sources, or generated", 0.3, _CRYSTALS | {"max_shift": 0.3}),
    "molecular-crystals": Preset(
        "packings of molecules", 0.3, _CRYSTALS | {"ignore_hydrogens": True, "max_shift": 0.6}
    ),
    "prototypes": Preset(
        "structure types, whatever their elements",
        0.1,
        _CRYSTALS | {"anonymous": True, "ignore_scale": True, "max_shift": 0.2},
    ),
    "defects": Preset("point defects and dopants in supercells", 0.05, _CRYSTALS | {"max_shift": 0.15}),
    "surfaces": Preset(
        "slabs, layers and adsorbates", 0.1, _CRYSTALS | {"ignore_vacuum": True, "max_shift": 0.3}
    ),
}


def with_preset(options: dict[str, Any]) -> dict[str, Any]:
    """The options of the preset that these name, if any, overruled by those that are given."""
    if options.get("preset") is None:
        return options
    require_choice("preset", options["preset"], tuple(PRESETS))
    given = {name: value for name, value in options.items() if value is not None or name == "max_shift"}
    preset = PRESETS[options["preset"]].options
    # A further condition must not undo the one that makes the preset safe.
    if "same" in preset and (further := checked_conditions("same", given.get("same", ()))):
        given["same"] = (*preset["same"], *further)
    return preset | given


def as_flags(options: dict[str, Any]) -> str:
    """Options as the command line spells them."""
    words = []
    for name, value in options.items():
        flag = f"--{name.replace('_', '-')}"
        if isinstance(value, tuple):
            words += [f"{flag} {each}" for each in (value if name == "same" else [",".join(value)])]
        elif value is not False:
            words.append(flag if value is True else f"{flag} {value:{'g' * isinstance(value, float)}}")
    return " ".join(words)
