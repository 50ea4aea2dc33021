"""A request to stop is a file in the store, which reaches a driver on any host, and a job that has yet to start."""

from pathlib import Path

from reliability_dask.records.errors import InputError


def request_stop(store: Path) -> None:
    try:
        (store / "stop").touch()
    except OSError as error:
        raise InputError(f"Cannot write to {store}: {error.strerror}. Send the driver SIGTERM instead.") from None


def is_stop_requested(store: Path) -> bool:
    return (store / "stop").exists()


def clear_stop(store: Path) -> None:
    (store / "stop").unlink(missing_ok=True)
