"""The default search: trust-region steps on a local quadratic, from given starts. docs/search.md has the algorithm."""
