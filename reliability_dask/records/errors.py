"""The errors that reach users. Each message is complete: what is wrong, where, and the remedy."""


class ReliabilityError(Exception):
    """The root of every error that this package raises on purpose."""


class InputError(ReliabilityError, ValueError):
    """Bad input, a changed model, or a store that cannot be used. Nothing was run (exit status 2)."""


class RunStopped(ReliabilityError):
    """The run cannot go on for now, as with a full disk or no workers. The same call continues it (exit status 75)."""


class Collapse(Exception):
    """Raise this in a Python model to say that the structure has failed, with no value for g."""


class BadKey(InputError):
    """A fault in one key of a study, raised by code that does not know the file. The study reader adds that."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key = key  # dotted, from the top of the file: "variables.E.std"
        self.problem = problem  # ends with the remedy

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}"
