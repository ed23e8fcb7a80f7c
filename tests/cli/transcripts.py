"""The manual's `console` blocks: commands, each followed by what a terminal shows."""

import re

_DECIMAL = r"(?<![\w.])(-?\d+\.\d+)(?![\w.])"
_ABOUT_COMPILING = re.compile("compiling (the )?kernel", re.IGNORECASE)


def steps(block):
    """Each command, without its prompt, and the text below it. A block with no prompt is not meant to run."""
    _, *parts = re.split(r"^\$ ", block.replace("\\\n", " "), flags=re.MULTILINE)
    return [part.partition("\n")[::2] for part in parts]


def shows(shown, printed):
    """Whether the manual shows what was printed. A line of `...` stands for any number of lines."""
    printed = [line for line in _lines(printed) if not _ABOUT_COMPILING.match(line)]
    reached = {0}
    for line in _lines(shown):
        if line == "...":
            reached = set(range(min(reached), len(printed) + 1)) if reached else reached
        else:
            reached = {at + 1 for at in reached if at < len(printed) and _same(line, printed[at])}
    return len(printed) in reached


def _lines(text):
    return [" ".join(line.split()) for line in text.splitlines() if line.strip()]


def _same(shown, printed):
    ours, theirs = re.split(_DECIMAL, shown), re.split(_DECIMAL, printed)
    return ours[::2] == theirs[::2] and all(map(_same_number, ours[1::2], theirs[1::2]))


def _same_number(shown, printed):
    """Another processor may round a long number's last digit the other way. A short one is a setting."""
    decimals = len(shown.partition(".")[2])
    return shown == printed or (decimals > 3 and abs(float(shown) - float(printed)) < 1.5 * 10**-decimals)
