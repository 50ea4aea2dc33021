"""The [analysis] table: the keys that all methods share, and a module for those of each further method."""
