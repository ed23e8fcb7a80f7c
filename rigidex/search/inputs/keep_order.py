"""The order in which structures are preferred."""

import numpy as np

from rigidex.arrays import Ints
from rigidex.errors import OptionError
from rigidex.search.inputs.collection import Collection
from rigidex.search.inputs.properties import numeric_property


def keep_key(keep: str) -> str | None:
    """The property that ``first``, ``min:KEY`` or ``max:KEY`` names."""
    if keep != "first" and not (str(keep)[:4] in ("min:", "max:") and keep[4:]):
        raise OptionError(f"keep must be first, min:KEY or max:KEY, not {keep!r}")
    return None if keep == "first" else keep[4:]


def keep_order(structures: Collection, keep: str) -> Ints:
    """The rows from the most preferred to the least. Those without the property come last."""
    key = keep_key(keep)
    if key is None:
        return np.arange(len(structures))
    values = numeric_property(structures, key, "to keep by", may_lack=True)
    return np.argsort(values if keep.startswith("min:") else -values, kind="stable")
