"""The warning about lengths that cannot be in ångströms."""

import json

import numpy as np
import pytest
from formats.helpers import WATER_POSITIONS, read, read_warned

from rigidex.formats.xyz import frames


def xyz(scale, symbols="OHH"):
    rows = zip(symbols, (scale * np.array(WATER_POSITIONS)).tolist(), strict=True)
    return "3\n\n" + "".join(f"{symbol} {x} {y} {z}\n" for symbol, (x, y, z) in rows)


@pytest.mark.parametrize(
    ("scale", "unit"),
    [
        (1e-10, "in metres"),
        (1e-8, "centimetres"),
        (0.1, "nanometres"),
        (0.2, "fractions"),
        (0, "coincide"),
        (1.89, "in bohr"),
        (100, "picometres"),
    ],
)
def test_the_likely_unit_is_named_in_any_reader(file, tmp_path, scale, unit):
    positions = scale * np.array(WATER_POSITIONS)
    np.savez(tmp_path / "a.npz", R=[positions] * 40, z=[8, 1, 1])
    file("a.xyz", xyz(scale))
    file("a.json", json.dumps({"numbers": [8, 1, 1], "positions": positions.tolist()}))
    file("a.gjf", "# hf\n\nwater\n\n0 1\n" + xyz(scale)[3:] + "\n")
    for path in tmp_path.iterdir():
        assert read_warned(path, unit)[0].positions == pytest.approx(positions)


def test_the_bulk_path_is_checked(file, monkeypatch):
    monkeypatch.setattr(frames, "BULK_BYTES", 0)
    assert len(read_warned(file("a.xyz", xyz(0.1) * 3000), "nanometres")) == 3000


def test_clouds_and_stretched_frames_among_sound_ones_get_no_warning(file):
    assert len(read(file("a.xyz", xyz(0.1, "XXX")))) == 1
    assert len(read(file("a.xyz", xyz(1.4, "XOO")))) == 1
    assert len(read(file("a.xyz", xyz(1.89) * 3 + xyz(1)))) == 4


def test_the_flag_is_named_only_where_it_helps(file):
    assert len(read_warned(path := file("a.xyz", xyz(1.89)), "use --units bohr")) == len(
        read(path, units="bohr")
    )
    read_warned(file("a.gjf", "# hf\n\nwater\n\n0 1\n" + xyz(1.89)[3:] + "\n"), "may be in bohr$")
    read_warned(file("coord", "$coord\n0 0 0 o\n0.96 0 0 h\n$end\n"), "may be in ångströms$")
