"""Exact similarity search and deduplication for 3D molecules and crystals."""

__version__ = "0.1.0"
