"""From the text that a solver leaves to numbers, and to what that text says about the run."""
