"""The search for a motif. Others call `search`."""
