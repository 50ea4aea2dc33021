"""What each method is asked for, and what it finds."""
