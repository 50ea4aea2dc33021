"""One global model of the outputs, fitted to the archive."""
