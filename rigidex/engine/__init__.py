"""Invariants, bounds, metrics and alignment: arrays in, numbers out."""
