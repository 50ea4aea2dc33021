"""What a method's author has to know: `problem`, `events`, `asking` and `method`, in that order."""
