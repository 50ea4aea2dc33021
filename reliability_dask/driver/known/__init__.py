"""The runs that are known: each point's outcome, and the archive that methods read."""
