"""Models of g that stand in for runs, each with an estimate of its error."""
