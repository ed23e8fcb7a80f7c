"""Libraries on disk: immutable HDF5 segments and the manifest that lists them."""
