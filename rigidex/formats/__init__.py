"""Structure files in and out: `reading`, `writing` and `objects` are the ways in.

This file imports nothing, so that the command line can list the formats without loading numpy.
"""
