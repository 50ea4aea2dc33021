"""What a command needs of the machine, so that a lack of it is one line of error."""

from reliability_dask.records.errors import InputError

# Of address space, to analyse a study. With less, the linear algebra library hangs or ends the process.
LEAST_MEGABYTES = 700
MORE_MEMORY = "Raise the limit on memory (ulimit -v, or the job's), or use another machine."
# How a lack of memory shows while a library is loaded, or a thread started.
_SIGNS = ("failed to map segment", "Cannot allocate memory", "can't start new thread")


def check_machine(command: str) -> None:
    if command == "init":
        return
    try:
        import fcntl  # noqa: F401
        import resource
    except ImportError:
        raise InputError("reliability-dask needs the file locks and signals of Unix. On Windows, use WSL.") from None
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if command in ("run", "check") and limit != resource.RLIM_INFINITY and limit < LEAST_MEGABYTES * 10**6:
        problem = f"memory is limited to {limit // 10**6} MB, and {command} needs at least {LEAST_MEGABYTES} MB."
        raise InputError(f"{problem} {MORE_MEMORY}")


def is_out_of_memory(error: Exception) -> bool:
    return isinstance(error, MemoryError) or any(sign in str(error) for sign in _SIGNS)
