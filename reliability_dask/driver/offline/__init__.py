"""`model.offline`: runs are handed out to a person, and taken in when the command is repeated."""
