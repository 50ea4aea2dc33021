"""The numerical parts that methods share: one of each."""
