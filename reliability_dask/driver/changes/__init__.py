"""Whether the model is still the one that a store's runs were made with."""
