"""What an answer has to withstand. Each check is a function of the runs so far, and keeps no state."""
