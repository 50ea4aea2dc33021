"""Showing results: terminal output, exported tables, plots and the HTML page."""
