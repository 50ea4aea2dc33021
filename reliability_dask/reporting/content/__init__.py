"""What is said about results, once, for the terminal, the page and the notebook to lay out."""
