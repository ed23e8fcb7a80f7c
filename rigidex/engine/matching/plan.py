"""The order in which the matcher pairs atoms, and where it seeks each partner."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from rigidex.arrays import Floats, Ints, offsets_of

NOBODY = -1
# The kind of an atom that may have any partner.
ANY = 0
# Columns of ``Plan.steps``.
KIND = 0
PARENT = 1  # the earlier step among whose partner's links the partner is; NOBODY if it may be any atom
BONDED = 2  # whether those links are bonds, and not near atoms
RANK = 3  # how many atoms of its terminal group come before it
WEIGHT = 4  # how many atoms join the fit with this step: a terminal group joins at once, as its centroid
TESTED = 5  # whether the fit is tested after this step
SURVEYED = 6  # whether its partners are ranked by looking ahead, and tried best first
BEARER = 7  # the nearest step through which alone it is joined to the first ones; past the last step if none
SHAPE = 8  # equal for branches that are alike
FORCED = 9  # whether its first partner is known to be the only one
LARGEST_GROUP = 3
# With fewer pairings left than this, trying them all is quicker than looking ahead.
_WORTH_A_SURVEY = 100


class Plan(NamedTuple):
    """A *step* pairs one atom. The like atoms that end a chain, as in a methyl, are a *terminal group*."""

    steps: Ints
    ring_starts: Ints  # (steps + 1,) offsets into ``rings``
    rings: Ints  # the earlier steps, besides the parent, to which a step is bonded
    groups: Ints  # (groups, 2) the first step and the size of each
    branch_starts: Ints  # (steps + 2,) offsets into ``branches``, for each bearer
    branches: Ints  # (steps, 2) the steps that it bears, by shape, and how many have that shape
    trials: int  # how many pairs of steps have one shape; 0 if no step is surveyed
    fixed: int  # the partner of each of the first so many steps is the atom of the same number


def plan_molecule(colours: Ints, bonds: Ints) -> tuple[Plan, Ints]:
    """The plan for one graph, and the atom of each step. No symmetry moves an atom of a unique colour."""
    kinds = (np.unique(colours, return_inverse=True)[1] + 1).tolist()
    planner = _Planner(kinds, bonds)
    fixed = [atom for atom, kind in enumerate(kinds) if planner.unpaired[kind] == 1]
    rarest_first = [
        (planner.is_terminal(atom), planner.unpaired[kind], -len(planner.bonded[atom]), kind)
        for atom, kind in enumerate(kinds)
    ].__getitem__
    for atom in fixed:
        planner.add(atom, NOBODY, False)
    for root in sorted(range(len(kinds)), key=rarest_first):
        planner.follow_bonds()
        if root not in planner.step_of:
            planner.add(root, NOBODY, False)
    plan = planner.finished(len(fixed))
    # Where a step has no rival, the test can wait for the next step that has.
    plan.steps[:, FORCED] = forced = np.array(planner.rivals) == 1
    plan.steps[:-1, TESTED] = ~forced[1:]
    pairings_left = np.log(planner.rivals[::-1]).cumsum()[::-1]
    plan.steps[:, SURVEYED] = ~forced & (pairings_left > np.log(_WORTH_A_SURVEY))
    plan.steps[:, TESTED] |= plan.steps[:, SURVEYED] | (plan.steps[:, PARENT] == NOBODY)
    if plan.steps[:, SURVEYED].any():
        neighbours = [[planner.step_of[other] for other in planner.bonded[atom]] for atom in planner.step_of]
        plan = _with_branches(plan, neighbours)
    return plan, np.array(list(planner.step_of), np.int64)


def _with_branches(plan: Plan, neighbours: list[list[int]]) -> Plan:
    """Bearers are dominators, seen from every atom of a starting kind, so symmetries keep them."""
    steps, size = plan.steps, len(plan.steps)
    is_start = np.isin(steps[:, KIND], steps[steps[:, PARENT] == NOBODY, KIND])
    bearers, settled = np.where(is_start, NOBODY, steps[:, PARENT]).tolist(), False
    while not settled:
        before = bearers.copy()
        for step, others in enumerate(neighbours):
            for other in others:
                while bearers[step] not in (other, NOBODY):
                    if other > bearers[step]:
                        other = bearers[other]
                    else:
                        bearers[step] = bearers[bearers[step]]
        settled = bearers == before
    shapes: dict[tuple[int, ...], int] = {}
    borne: list[list[int]] = [[] for _ in range(size + 1)]
    for step in reversed(range(size)):
        steps[step, SHAPE] = shape = shapes.setdefault((steps[step, KIND], *sorted(borne[step])), len(shapes))
        borne[bearers[step]].append(shape)
    steps[:, BEARER] = np.array(bearers) % (size + 1)
    _, sets, counts = np.unique(steps[:, BEARER] * size + steps[:, SHAPE], False, True, True)
    order = sets.argsort(kind="stable")
    return plan._replace(
        branch_starts=offsets_of(np.bincount(steps[:, BEARER], minlength=size + 1)),
        branches=np.column_stack([order, counts[sets[order]]]),
        trials=int((np.bincount(steps[:, SHAPE]) ** 2).sum()),
    )


def plan_motif(kinds: Ints, bonds: Ints, positions: Floats) -> tuple[Plan, Ints]:
    """From the rarest kind along the bonds, or else to the nearest atom; and the atom of each step."""
    planner = _Planner(kinds.tolist(), bonds)
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    terminal = np.array([planner.is_terminal(atom) for atom in range(len(kinds))])
    rarity = np.bincount(kinds)[kinds]
    planner.add(int(np.lexsort((distances.sum(axis=1).round(6), rarity, terminal))[0]), NOBODY, False)
    gaps, nearest, known = np.where(terminal, np.inf, 1e300), np.zeros(len(kinds), np.int64), 0
    while True:
        planner.follow_bonds()
        paired = list(planner.step_of)
        if len(paired) == len(kinds):
            return planner.finished(0), np.array(paired)
        for atom in paired[known:]:
            # The atoms of a terminal group are paired in any order, so they are no guide.
            closer = (distances[atom] < gaps - 1e-6) & (gaps < np.inf) & ~terminal[atom]
            gaps[closer], nearest[closer], gaps[atom] = distances[atom, closer], atom, np.inf
        known, atom = len(paired), int(gaps.argmin())
        planner.add(atom, int(nearest[atom]), False)


class _Planner:
    def __init__(self, kinds: list[int], bonds: Ints) -> None:
        self.kinds, self.unpaired = kinds, Counter(kinds)
        self.bonded: list[list[int]] = [[] for _ in kinds]
        for one, other in sorted(bonds.tolist()):
            self.bonded[one].append(other)
            self.bonded[other].append(one)
        self.step_of: dict[int, int] = {}
        self.steps: list[list[int]] = []
        self.rings: list[list[int]] = []
        self.groups: list[tuple[int, int]] = []
        self.rivals: list[int] = []  # for each step, among how many partners it may have to choose
        self._frontier: list[tuple[int, int]] = []

    def is_terminal(self, atom: int) -> bool:
        return len(self.bonded[atom]) == 1 and len(self.bonded[self.bonded[atom][0]]) > 1

    def add(
        self, atom: int, parent: int, by_bond: bool, rank: int = 0, weight: int = 1, rivals: int = 0
    ) -> None:
        kind, earlier = self.kinds[atom], [other for other in self.bonded[atom] if other in self.step_of]
        self.rivals.append(rivals or self.unpaired[kind])
        self.unpaired[kind] -= 1
        self.rings.append([self.step_of[other] for other in earlier if other != parent])
        self.steps.append(
            [kind, self.step_of.get(parent, NOBODY), by_bond, rank, weight, weight > 0, 0, 0, 0, 0]
        )
        self.step_of[atom] = len(self.step_of)
        self._frontier += [(other, atom) for other in self.bonded[atom] if other not in self.step_of]

    def follow_bonds(self) -> None:
        """Add all that is bonded to the atoms so far, always taking first what leaves no choice."""
        while frontier := [bond for bond in self._frontier if bond[0] not in self.step_of]:
            self._frontier = frontier
            atom, parent = next((bond for bond in frontier if self._is_forced(*bond)), frontier[0])
            alike = self._alike(atom, parent)
            if len(alike) > 1 and self._is_forced(atom, parent):
                self.groups.append((len(self.steps), len(alike)))
                for rank, member in enumerate(alike):
                    self.add(member, parent, True, rank, len(alike) * (member == alike[-1]), 1)
            else:
                self.add(atom, parent, True, rivals=len(alike))

    def _alike(self, atom: int, parent: int) -> list[int]:
        return [
            other
            for other in self.bonded[parent]
            if other not in self.step_of
            and self.kinds[other] == self.kinds[atom]
            and self.is_terminal(other) == self.is_terminal(atom)
        ]

    def _is_forced(self, atom: int, parent: int) -> bool:
        return len(self._alike(atom, parent)) <= (LARGEST_GROUP if self.is_terminal(atom) else 1)

    def finished(self, fixed: int) -> Plan:
        return Plan(
            np.array(self.steps, np.int64).reshape(-1, FORCED + 1),
            offsets_of(np.array(list(map(len, self.rings)), np.int64)),
            np.array([step for ring in self.rings for step in ring], np.int64),
            np.array(self.groups, np.int64).reshape(-1, 2),
            np.zeros(0, np.int64),
            np.zeros((0, 2), np.int64),
            0,
            fixed,
        )
