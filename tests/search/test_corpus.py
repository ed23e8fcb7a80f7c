"""Real public data, whose right answers are known from elsewhere."""

import numpy as np
import pytest
from support import disguised

import rigidex


def test_all_cells_of_one_carbon_crystal_are_one_group(corpus):
    result = rigidex.dedup(corpus / "crystals/carbon_labelled/carbon_NXL.extxyz", ignore_chirality=True)
    assert (len(result), result.attrs["kept"]) == (353, 1)


def test_pdd_pairs_agree_with_the_average_minimum_distance_package(corpus):
    files = [corpus / "crystals/carbon_24" / name for name in ("val.csv", "test.csv")]
    assert len(rigidex.pairs(files, 0.1, invariant="pdd", metric="emd")) == 61_916


def test_docked_poses_agree_across_formats(corpus):
    files = [corpus / f"molecules/spyrmsd/1cbr_docking.{suffix}" for suffix in ("sdf", "mol2", "pdb")]
    result = rigidex.dedup(files, 0.005, ignore_hydrogens=True)
    assert result.representative.tolist() == result.id[:10].tolist() * 3


@pytest.mark.parametrize("file", ["fullerenes/C60.xyz", "prism/crest_ensemble.xyz"])
def test_noisy_copies_of_large_molecules_reduce_to_one(corpus, file, rng):
    original = next(rigidex.read(corpus / "molecules" / file))
    result = rigidex.dedup([original, *(disguised(original, rng, 0.01) for _ in range(20))])
    assert result.attrs["kept"] == 1
    assert np.all(result.rmsd <= 0.01)
