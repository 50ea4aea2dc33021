"""What runs and methods find, as it is stored and shown."""
