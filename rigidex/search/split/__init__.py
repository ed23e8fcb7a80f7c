"""Splitting a data set without leaks: `parts` finds the groups, and `dealing` shares them out."""
