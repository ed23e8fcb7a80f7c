"""The invariants of Kurlin's paper as objects, for points in any dimension.

Each function that computes one takes a `Structure`, an (m, n) array, or an ASE, RDKit (one conformer) or
pymatgen object. Only `pdd` and `amd` take crystals. ``ignore_elements`` makes the points unlabelled,
``ignore_hydrogens`` leaves those atoms out, and ``strength_constant`` replaces λ. ``KINDS`` holds the names
of all nine kinds.
"""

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
