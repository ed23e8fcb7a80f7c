"""The least RMSD between two crystals: primitive cells, then lattices, then origins, then atoms.

Others call `primitive.PrimitiveCells`, `rmsd.overlay_crystals` and `common_cell.common_cell`.
"""
