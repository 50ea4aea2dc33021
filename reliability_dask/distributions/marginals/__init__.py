"""Distributions of one variable, and the keys that describe each. `catalogue` builds one from a variable."""
