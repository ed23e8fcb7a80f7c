"""`select`, `split` and `query` give on a cluster what they give on one thread."""

from functools import partial

from pandas.testing import assert_frame_equal
from support import molecule, with_relatives

import rigidex
from rigidex.search.cascade import farthest


def test_results_do_not_depend_on_where_they_are_computed(cluster, rng, tmp_path, monkeypatch):
    structures = with_relatives([molecule(rng, formula) for formula in ("CCOHH",) * 5 + ("CCN",)], rng)
    library = rigidex.Library(tmp_path / "library")
    library.add(structures)
    searches = (
        partial(rigidex.select, library, 8, metric="rmsd"),
        partial(rigidex.select, structures[:25], 6, against=structures[25:28]),
        partial(rigidex.split, library, together="formula", parts="a=0.8,b=0.2"),
        partial(rigidex.query, structures[:20], structures[20:], 2),
    )
    expected = [search(jobs=1) for search in searches]
    monkeypatch.setattr(farthest, "_LOADED_BYTES", 9000)
    for search, local in zip(searches, expected, strict=True):
        assert_frame_equal(search(scheduler=cluster.client), local, check_exact=True)
