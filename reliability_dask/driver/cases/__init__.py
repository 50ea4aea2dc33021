"""The cases of a study under way: each method is stepped from batch to batch, and its transcript saved."""
