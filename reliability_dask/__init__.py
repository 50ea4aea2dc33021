"""Structural reliability of expensive models."""

__version__ = "0.1.0"
