"""The conditions on a match of crystals hold on a cluster too."""

import warnings
from functools import partial

import pytest
from pandas.testing import assert_frame_equal
from support import INPUTS

import rigidex


@pytest.mark.parametrize("options", [{}, {"spins": True}, {"preset": "surfaces"}], ids=str)
def test_overlays_spins_and_slabs_equal_the_local_search(cluster, tmp_path, options):
    names = "magnetic_orderings.extxyz", "monolayer_alloy.extxyz", "mos2_vacuum15.vasp", "mos2_vacuum20.vasp"
    files, library = [INPUTS / "merges" / name for name in names], rigidex.Library(tmp_path / "library")
    library.add(files)
    for search in (
        partial(rigidex.dedup, files),
        partial(rigidex.pairs, library),
        partial(library.query, files, 2),
    ):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*hold no magnetic moments")
            local, remote = search(**options), search(scheduler=cluster.client, **options)
        assert_frame_equal(remote, local, check_exact=True)
        assert remote.attrs == local.attrs
