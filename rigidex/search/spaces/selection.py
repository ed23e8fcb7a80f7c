"""The space that a comparison calls for."""

from functools import partial

from rigidex.batch import Batch
from rigidex.search.options import Comparison
from rigidex.search.spaces.base import Space


def stored_vectors(comparison: Comparison, periodic: bool) -> list[str]:
    """The names of the library vectors that this comparison filters with."""
    return ["amd" if periodic else comparison.moment_kind] if comparison.uses_stored_vectors else []


def open_related_space(batch: Batch, comparison: Comparison, mixed_sizes: bool, shared_sites: bool) -> Space:
    """As `open_space`, allowing for renamed sites, and for ``shared_sites`` anywhere in the search."""
    if comparison.renames_sites or (shared_sites and batch.starts_with_crystal):
        from rigidex.search.spaces.related import RelatedSpace

        return RelatedSpace(batch, comparison, partial(open_space, mixed_sizes=False))
    return open_space(batch, comparison, mixed_sizes)


def open_space(batch: Batch, comparison: Comparison, mixed_sizes: bool) -> Space:
    """The space for structures that are all crystals or all finite, and already as they are compared.

    Each kind is imported when first used, since most runs need only one.
    """
    if batch.starts_with_crystal and comparison.distance.is_overlay:
        from rigidex.search.spaces.crystal_rmsd import CrystalRmsdSpace

        return CrystalRmsdSpace(batch, comparison, mixed_sizes)
    if batch.starts_with_crystal:
        from rigidex.search.spaces.crystals import CrystalSpace

        return CrystalSpace(batch, comparison, mixed_sizes)
    if comparison.bonds:
        from rigidex.search.spaces.bonded_rmsd import BondedInPlaceSpace, BondedSpace

        return (BondedInPlaceSpace if comparison.in_place else BondedSpace)(batch, comparison, mixed_sizes)
    if comparison.distance.is_overlay:
        from rigidex.search.spaces.molecule_rmsd import InPlaceSpace, RmsdSpace

        return (InPlaceSpace if comparison.in_place else RmsdSpace)(batch, comparison, mixed_sizes)
    if comparison.invariant == "scd" and batch.dimension == 3:
        from rigidex.search.spaces.molecules import BottleneckSpace, EmdSpace

        return (EmdSpace if comparison.metric == "emd" else BottleneckSpace)(batch, comparison, mixed_sizes)
    from rigidex.search.spaces.clouds import DistributionSpace, MomentRankSpace, NeighbourSpace

    if comparison.invariant in ("acm", "asm"):
        return MomentRankSpace(batch, comparison, mixed_sizes)
    by_neighbours = comparison.invariant in ("pdd", "amd", "spd")
    return (NeighbourSpace if by_neighbours else DistributionSpace)(batch, comparison, mixed_sizes)
