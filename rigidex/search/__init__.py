"""Query, pairs, dedup and the library: the layer that joins engine, index, storage and formats."""
