"""The RMSD with bonds and the occurrences of a motif, by trying every pairing."""

import itertools

import numpy as np

from rigidex import Structure
from rigidex.formats.records.extras import BONDS, Extras


def overlay(ours, theirs, in_place=False, mirror=False):
    """The RMSD and the largest shift of paired points, by Kabsch's method."""
    if not in_place:
        ours, theirs = ours - ours.mean(axis=0), theirs - theirs.mean(axis=0)
        left, _, right = np.linalg.svd(theirs.T @ ours)
        left[:, 2] *= 1 if mirror else np.sign(np.linalg.det(left @ right))
        theirs = theirs @ left @ right
    squares = ((ours - theirs) ** 2).sum(axis=1)
    return float(np.sqrt(squares.mean())), float(np.sqrt(squares.max()))


def adjacency(count, bonds):
    table = np.zeros((count, count), bool)
    for one, other in bonds:
        table[one, other] = table[other, one] = True
    return table


def isomorphisms(elements, bonded, other_elements, other_bonded, partners=()):
    """Every pairing of like atoms under which two atoms are bonded exactly if their partners are."""
    atom = len(partners)
    if atom == len(elements):
        yield list(partners)
        return
    for partner in range(len(elements)):
        fits = partner not in partners and elements[atom] == other_elements[partner]
        if fits and (bonded[atom, :atom] == other_bonded[partner, list(partners)]).all():
            yield from isomorphisms(elements, bonded, other_elements, other_bonded, (*partners, partner))


def bonded_rmsd(first, first_bonds, second, second_bonds, in_place=False, mirror=False):
    graphs = (
        first.elements,
        adjacency(len(first), first_bonds),
        second.elements,
        adjacency(len(second), second_bonds),
    )
    overlays = (
        overlay(first.positions, second.positions[each], in_place, mirror) for each in isomorphisms(*graphs)
    )
    return min(overlays, default=(np.inf, np.inf))


def occurrences(motif, structure, threshold, is_bonded=None, motif_bonds=(), in_place=False, mirror=False):
    """(RMSD, largest shift, sorted atoms) of each set within the threshold. The cell must be nearly reduced.

    ``is_bonded`` takes two atoms and their distance.
    """
    size = len(motif)
    reach = np.linalg.norm(motif.positions - motif.positions[0], axis=1).max() + 2 * threshold * size**0.5
    cell = np.zeros((3, 3)) if structure.cell is None else structure.cell
    steps = np.array(list(itertools.product(*(range(-4, 5) if each else [0] for each in structure.pbc))))
    atoms = np.tile(np.arange(len(structure)), len(steps))
    images = np.repeat(steps, len(structure), axis=0)
    points = structure.positions[atoms] + images @ cell
    fitting = [(structure.elements[atoms] == element) | (element == 0) for element in motif.elements]
    best = {}
    for root in np.flatnonzero(fitting[0] & ~images.any(axis=1)):
        near = np.linalg.norm(points - points[root], axis=1) <= reach
        for rest in itertools.product(*(np.flatnonzero(near & each) for each in fitting[1:])):
            chosen = [root, *rest]
            ends = ((chosen[one], chosen[other]) for one, other in motif_bonds)
            if len(set(chosen)) < size or not all(
                is_bonded(atoms[one], atoms[other], np.linalg.norm(points[one] - points[other]))
                for one, other in ends
            ):
                continue
            found = overlay(motif.positions, points[chosen], in_place, mirror)
            if found[0] <= threshold:
                members = sorted((atoms[each], *images[each]) for each in chosen)
                key = tuple((atom, *np.subtract(image, members[0][1:])) for atom, *image in members)
                best[key] = min(best.get(key, found), found)
    return sorted((*found, [int(member[0]) for member in key]) for key, found in best.items())


def with_bonds(positions, elements, bonds, **more):
    """A structure whose record lists these bonds."""
    structure = Structure(positions, elements, **more)
    listed = [[int(one), int(other)] for one, other in bonds]
    structure._record = Extras(values={BONDS: listed}).record(structure.elements, structure.positions)
    return structure


def shuffled(rng, positions, elements, bonds):
    """The molecule with its atoms in another order, and its bonds in that order."""
    order = rng.permutation(len(elements))
    moved = order.argsort()[np.array(bonds, int).reshape(-1, 2)]
    return with_bonds(positions[order], [elements[atom] for atom in order], moved), moved


def graph(text):
    """Elements and bonds from a line like SMILES, with one letter for each atom, hydrogens included."""
    elements, bonds, stack, rings, last = [], [], [], {}, None
    for sign in text:
        if sign.isalpha():
            bonds += [] if last is None else [(last, len(elements))]
            last = len(elements)
            elements.append(sign)
        elif sign.isdigit():
            bonds += [(rings.pop(sign), last)] if sign in rings else rings.update({sign: last}) or []
        elif sign == "(":
            stack.append(last)
        else:
            last = stack.pop() if sign == ")" else None
    return elements, bonds
