"""When to stop early: on a signal or at a time limit. It imports nothing slow, to be set first."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
_LEAST_WORK = 1.0  # seconds that a launch works even if its start took up the whole time limit


class Stopped(BaseException):
    """Unwinds a task. It is no Exception, so that users' code does not catch it."""


class StopRequest:
    def __init__(self) -> None:
        self.reason: str | None = None
        self._started = time.monotonic()
        self._deadline: float | None = None

    def _on_signal(self, number: int, frame: object) -> None:
        # Launchers deliver some signals twice, so a repeat must not mean "abort".
        self.reason = self.reason or signal.Signals(number).name

    @contextmanager
    def listening(self) -> Iterator[None]:
        """For a caller that goes on afterwards; a command calls `listen` for good."""
        is_main = threading.current_thread() is threading.main_thread()
        previous = {number: signal.getsignal(number) for number in _SIGNALS if is_main}
        if is_main:
            self.listen()
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def listen(self) -> None:
        for number in _SIGNALS:
            signal.signal(number, self._on_signal)

    def ignore(self) -> None:
        """For the way out: Python drops its handlers as it exits, and a late signal would kill."""
        for number in _SIGNALS:
            signal.signal(number, signal.SIG_IGN)

    def limit_time(self, seconds: float | None) -> None:
        if seconds is not None and self._deadline is None:
            earliest = time.monotonic() + min(seconds, _LEAST_WORK)
            self._deadline = max(self._started + seconds, earliest)

    def is_due(self) -> bool:
        if self._deadline is not None and time.monotonic() > self._deadline:
            self.reason = self.reason or "the time limit"
        return self.reason is not None
