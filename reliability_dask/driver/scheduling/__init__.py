"""From wanted points to finished runs: the queue, the workers, and whose fault a failure is."""
