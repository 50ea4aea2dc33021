"""Models that are Python functions, in a child process or called directly."""
