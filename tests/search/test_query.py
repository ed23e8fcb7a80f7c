"""Queries against any input."""

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from support import crystal, disguised, molecule

import rigidex


@pytest.mark.parametrize("request_", [{}, {"k": 2}, {"within": 0.2}, {"k": 1, "metric": "rmsd"}], ids=str)
def test_structures_files_and_libraries_give_one_answer(rng, tmp_path, request_):
    originals = [molecule(rng, "CCOH") for _ in range(4)] + [crystal(rng, "CO")]
    rigidex.write(tmp_path / "reference.extxyz", [disguised(each, rng, 0.03) for each in originals * 2])
    library = rigidex.Library(tmp_path / "library")
    library.add(tmp_path / "reference.extxyz")
    expected = library.query(originals, **request_)
    for reference in (library, tmp_path / "reference.extxyz", list(library)):
        assert_frame_equal(rigidex.query(reference, originals, **request_), expected)


def test_the_match_rate_and_mean_distance_of_predictions(rng):
    targets = [molecule(rng, "CCOH") for _ in range(4)]
    predictions = [
        disguised(targets[row], rng, noise) for row, noise in ((0, 0.1), (0, 0.02), (1, 0.05), (3, 0))
    ]
    for each, name in zip(targets + predictions, "abcd" + "aabc", strict=True):
        each.properties["target"] = name
    scores = rigidex.query(predictions, targets, within=0.2, same="target", metric="rmsd").attrs
    best = [rigidex.distance(targets[row], predictions[row + 1], metric="rmsd") for row in (0, 1)]
    assert (scores["matched"], scores["match_rate"], scores["mean_distance"]) == (2, 0.5, np.mean(best))
