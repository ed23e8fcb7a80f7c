"""Numbers and elements as text, with the middle of long lists left out."""

from collections.abc import Sequence

from rigidex.arrays import Floats
from rigidex.elements import ELEMENT_MASK, SYMBOLS

GAP = "…"


def symbol_of(species: int) -> str:
    """The element's symbol. A disordered site has that of its main element, with a star."""
    return SYMBOLS[species & ELEMENT_MASK] + "*" * (species > ELEMENT_MASK)


class Printer:
    """The settings of one printout, and whether it has left anything out."""

    def __init__(self, full: bool, digits: int) -> None:
        self.full = full
        self.digits = digits
        self.elided = False

    def shown(self, count: int, most: int = 8) -> Sequence[int | None]:
        """Which of ``count`` items to print, with None in place of those left out."""
        if self.full or count <= most:
            return range(count)
        self.elided = True
        return [*range(most - 3), None, count - 2, count - 1]

    def number(self, value: float) -> str:
        """A length."""
        return f"{value:.{self.digits}f}"

    def signed(self, value: float, sign: int) -> str:
        """A strength, which shows its sign even when it rounds to zero."""
        return {1: "+", -1: "-", 0: ""}[sign] + self.number(abs(value))

    def listed(self, values: Floats) -> str:
        """Lengths between commas."""
        places = self.shown(len(values))
        return ", ".join(GAP if place is None else self.number(values[place]) for place in places)
