"""Stopping at an interruption. `pm.sample` catches it, goes on to the next chain, and returns a shorter fit."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


class _Interrupted(BaseException):
    """Stands in for a KeyboardInterrupt on its way through PyMC."""


def uncaught(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function whose KeyboardInterrupt gets past PyMC, and is raised again by `interruptible`."""
    process = os.getpid()

    def wrapped(*arguments: Any, **named: Any) -> Any:
        try:
            return function(*arguments, **named)
        except KeyboardInterrupt:
            if os.getpid() != process:  # a forked chain, which PyMC itself winds up
                raise
            raise _Interrupted from None

    return wrapped


@contextmanager
def interruptible() -> Iterator[None]:
    """Within this, a signal whose handler raises KeyboardInterrupt ends `pm.sample` with that exception."""
    signals = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    handlers = {number: found for number in signals if callable(found := signal.getsignal(number))}
    try:
        for number, handler in handlers.items():
            signal.signal(number, uncaught(handler))
        yield
    except _Interrupted:
        raise KeyboardInterrupt from None
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
