"""The default search: trust-region steps on a local quadratic, from given starts. docs/methods.md has the algorithm."""
