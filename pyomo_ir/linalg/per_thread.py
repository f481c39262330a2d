"""Holds an object that may be used and dropped only by the thread that made it."""

import os
import threading
import weakref
from collections.abc import Callable
from typing import Any, Generic, TypeVar

T = TypeVar("T")

# Python empties a thread's part of this in that thread, when it ends.
_local = threading.local()


class PerThread(Generic[T]):
    """The thread owns the object, so this holder may be collected anywhere."""

    def __init__(self, make: Callable[[], T]) -> None:
        self._make = make

    def get(self) -> T:
        """This thread's object. A forked process makes its own, as it inherits no workers."""
        owned, key = _owned(), (weakref.ref(self), os.getpid())
        if key not in owned:
            _sweep()
            owned[key] = self._make()
            weakref.finalize(self, _sweep).atexit = False
        return owned[key]  # type: ignore[no-any-return]


def _owned() -> dict[tuple[weakref.ref[Any], int], Any]:
    return _local.__dict__.setdefault("owned", {})  # type: ignore[no-any-return]


def _sweep() -> None:
    """Drop this thread's objects whose holders are gone."""
    owned = _owned()
    for key in list(owned):
        if key[0]() is None:
            owned.pop(key, None)
