"""Element symbols, species codes and formulas."""

import hashlib
from collections.abc import Mapping

# Number 0 is an unlabelled point.
SYMBOLS = tuple(
    """X H He Li Be B C N O F Ne Na Mg Al Si P S Cl Ar K Ca Sc Ti V Cr Mn Fe Co Ni Cu Zn Ga Ge As Se Br Kr
    Rb Sr Y Zr Nb Mo Tc Ru Rh Pd Ag Cd In Sn Sb Te I Xe Cs Ba La Ce Pr Nd Pm Sm Eu Gd Tb Dy Ho Er Tm Yb Lu
    Hf Ta W Re Os Ir Pt Au Hg Tl Pb Bi Po At Rn Fr Ra Ac Th Pa U Np Pu Am Cm Bk Cf Es Fm Md No Lr Rf Db Sg
    Bh Hs Mt Ds Rg Cn Nh Fl Mc Lv Ts Og""".split()  # noqa: SIM905
)
NUMBERS = {symbol: number for number, symbol in enumerate(SYMBOLS)} | {"D": 1, "T": 1}

# A species code is the atomic number in the low byte. A disordered site has a digest of its mixture above it.
ELEMENT_MASK = 0xFF

Mixture = Mapping[str, float]


def rounded_shares(mixture: Mixture) -> dict[str, float]:
    """The shares as precisely as a species code tells them apart."""
    return {symbol: round(share, 4) for symbol, share in sorted(mixture.items())}


def mixture_label(mixture: Mixture) -> str:
    """A name such as ``(Fe0.6Ni0.4)`` that does not depend on the order of the parts."""
    return "(" + "".join(f"{symbol}{share:g}" for symbol, share in rounded_shares(mixture).items()) + ")"


def main_element(mixture: Mixture) -> int:
    """The atomic number with the largest share; the heavier one in a tie."""
    return max((round(share, 4), NUMBERS[symbol]) for symbol, share in mixture.items())[1]


def mixture_code(mixture: Mixture) -> int:
    """The species code of a shared or partly occupied site."""
    digest = hashlib.sha256(mixture_label(mixture).encode()).digest()
    return (int.from_bytes(digest[:6], "big") + 1) << 8 | main_element(mixture)


def hill_formula(counts: Mapping[str, int]) -> str:
    """Carbon, then hydrogen, then the rest by alphabet; all by alphabet where there is no carbon."""
    order = sorted(counts)
    if "C" in counts or (order and order[0].startswith("(")):
        leading = {"C": 0, "H": 1} if "C" in counts else {}
        order.sort(key=lambda label: leading.get(label, 2 + label.startswith("(")))
    return "".join([f"{label}{counts[label]}" if counts[label] > 1 else label for label in order])
