"""``bond_graph`` is equal exactly for equal graphs, and never changes."""

import itertools

import numpy as np
import pytest
from reference_matching import adjacency, graph, isomorphisms, shuffled, with_bonds
from support import INPUTS, benzene, buckyball, disguised

import rigidex


def graphs_of(structures):
    return rigidex.dedup(structures, 0, metric="rmsd", columns="bond_graph")["bond_graph"].tolist()


def drawn(rng, elements, bonds):
    return shuffled(rng, rng.normal(size=(len(elements), 3)), elements, bonds)[0]


def regular(rng, count, degree):
    """Refining colours tells nothing about such a graph."""
    while True:
        bonds = {
            tuple(sorted(ends)) for ends in rng.permutation(np.repeat(range(count), degree)).reshape(-1, 2)
        }
        if 2 * len(bonds) == count * degree and all(one != other for one, other in bonds):
            return ["C"] * count, sorted(bonds)


def sparse(rng, count):
    pairs = list(itertools.combinations(range(count), 2))
    chosen = rng.permutation(len(pairs))[: rng.integers(2, count + 1)]
    return ["C"] * (count - 2) + ["H"] * 2, [pairs[each] for each in chosen]


def test_it_is_equal_exactly_when_an_isomorphism_exists(rng):
    for make in (lambda: regular(rng, 8, 3), lambda: regular(rng, 9, 2), lambda: sparse(rng, 5)):
        graphs = [make() for _ in range(14)]
        texts = graphs_of([drawn(rng, *each) for each in graphs])
        tables = [(elements, adjacency(len(elements), bonds)) for elements, bonds in graphs]
        assert 1 < len(set(texts)) < len(texts)
        for one, other in itertools.combinations(range(len(graphs)), 2):
            assert (texts[one] == texts[other]) == any(isomorphisms(*tables[one], *tables[other]))


def test_large_and_very_symmetric_graphs_give_one_text_in_any_order(rng):
    grid = list(itertools.product(range(4), repeat=2))
    pairs = list(itertools.combinations(range(16), 2))
    steps = [tuple(np.subtract(grid[one], grid[other]) % 4) for one, other in pairs]
    rook = [pair for pair, step in zip(pairs, steps, strict=True) if 0 in step]
    near = {(0, 1), (0, 3), (1, 0), (3, 0), (1, 1), (3, 3)}
    shrikhande = [pair for pair, step in zip(pairs, steps, strict=True) if step in near]
    both = rook + [(one + 16, other + 16) for one, other in shrikhande] + [(atom, 32) for atom in range(32)]
    graphs = [
        (["C"] * 16, rook),
        (["C"] * 16, shrikhande),
        (["C"] * 33, both),
        regular(rng, 300, 3),
        graph("C1CCC2CCCCC2C1"),
        graph("C1CCCC1C1CCCC1"),
        graph("N" + "C(C1CCCCC1)C(C(C(H)(H)H)C(H)(H)H)" * 20),
        graph(".".join(["HOH"] * 100 + ["C1CCCC1", "C1CCCCC1"] * 10)),
    ]
    texts = np.reshape(graphs_of([drawn(rng, *each) for each in graphs for _ in range(4)]), (-1, 4))
    assert (texts == texts[:, :1]).all()
    assert len(set(texts[:, 0])) == len(graphs)


PINNED = [
    "CHBrClF-71bdebc30693616268848af9",
    "C13H18O2-b4e25da4d621c458558b828f",
    "C13O2-9e24e0f88398b2d2d6bad325",
    "C4H10O-f36c76421e2524bf1ae772d6",
    "C6H6-a2fc99498095ddefbc44be45",
    "C60-50d35500f3968aecedb7b569",
    "C10-155bf421f676964c19baaecb",
    "H4KO2-1df0b6fe415392635d9fad8f",
    "C4V-d47979857b6c9fc9fef9a56c",
]


def test_the_texts_are_those_of_every_release(rng):
    files = [
        "molecule/clean.xyz",
        "bonds/pose.sdf",
        "bonds/xray_heavy.pdb",
        "bonds/butanol_two_conformers.xyz",
    ]
    molecules = [next(rigidex.read(INPUTS / name)) for name in files] + [benzene(), buckyball()]
    molecules += [drawn(rng, *graph(text)) for text in ("C1CCC2CCCCC2C1", "HOH.HOH.K", "C12C3C4C1V234")]
    assert graphs_of(molecules) == PINNED


@pytest.mark.parametrize(("elements", "longest"), [("CC", 1.77), ("CH", 1.395), ("OO", 1.57), ("SI", 2.84)])
def test_the_longest_bond_is_that_of_every_release(elements, longest):
    pairs = [[[0, 0, 0], [length, 0, 0]] for length in (longest - 1e-3, longest + 1e-3)]
    texts = graphs_of(
        [
            *(rigidex.Structure(each, list(elements)) for each in pairs),
            with_bonds(pairs[1], list(elements), [(0, 1)]),
        ]
    )
    assert texts[0] == texts[2] != texts[1]


def test_a_large_molecule_has_the_bonds_of_its_parts(rng):
    balls = np.vstack([buckyball().positions + np.array([12 * step, 0, 0]) for step in range(8)])
    bonds = np.argwhere(np.triu(np.linalg.norm(balls[:, None] - balls, axis=2) < 1.6, 1))
    by_radii, listed = graphs_of(
        [disguised(rigidex.Structure(balls, [6] * 480), rng), with_bonds(balls, [6] * 480, bonds)]
    )
    assert by_radii == listed
