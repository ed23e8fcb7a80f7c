"""The invariants of Kurlin's paper as objects, for points in any dimension. See docs/invariants.md."""

from rigidex.invariants.base import Invariant
from rigidex.invariants.comparing import invariant_distance
from rigidex.invariants.computing import (
    KINDS,
    acd,
    acm,
    amd,
    asd,
    asm,
    compute,
    osd,
    pdd,
    scd,
    signed_strength,
    spd,
)
from rigidex.invariants.reconstructing import reconstruct
from rigidex.invariants.saving import load, save
from rigidex.invariants.simplexwise import OSD, SCD
from rigidex.invariants.vectors import ACD, ACM, AMD, ASD, ASM, PDD, SPD

__all__ = [
    "ACD",
    "ACM",
    "AMD",
    "ASD",
    "ASM",
    "KINDS",
    "OSD",
    "PDD",
    "SCD",
    "SPD",
    "Invariant",
    "acd",
    "acm",
    "amd",
    "asd",
    "asm",
    "compute",
    "invariant_distance",
    "load",
    "osd",
    "pdd",
    "reconstruct",
    "save",
    "scd",
    "signed_strength",
    "spd",
]
