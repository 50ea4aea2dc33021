"""The methods, a folder each. `core/method.py` has their table."""
