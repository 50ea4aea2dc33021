"""Turns signals into a flag, so that a run stops between two records and never inside one."""

import signal
import threading
from collections.abc import Iterable
from types import FrameType
from typing import Any, Self


class StopSignals:
    def __init__(self, signals: Iterable[int]) -> None:
        self.received: str | None = None  # the first signal's name
        in_main_thread = threading.current_thread() is threading.main_thread()
        self._signals = list(signals) if in_main_thread else []
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> Self:
        for number in self._signals:
            handler = signal.getsignal(number)
            # Under nohup a hang-up is meant to be ignored.
            if handler is not None and not (handler is signal.SIG_IGN and signal.Signals(number).name == "SIGHUP"):
                self._previous[number] = signal.signal(number, self._note)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    def _note(self, number: int, _: FrameType | None) -> None:
        if self.received == "SIGINT" and number == signal.SIGINT:
            raise KeyboardInterrupt  # a second Ctrl-C does not wait; the journal is as safe as under a kill
        self.received = self.received or signal.Signals(number).name
