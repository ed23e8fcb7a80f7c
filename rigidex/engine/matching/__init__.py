"""One backtracking matcher, for the RMSD that keeps the bonds (`whole`) and for motifs (`occurrences`).

Searches also call `links`, `canonical` and `plan`. A *sum* is the sum of an overlay's squared shifts.
"""
