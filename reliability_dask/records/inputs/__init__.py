"""A study once it has been validated."""
