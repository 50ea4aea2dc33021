"""The searches in the form in which the design steps them."""
