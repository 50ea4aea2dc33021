"""What `check`, `submit`, `status` and `stop` do."""
