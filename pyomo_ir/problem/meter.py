"""Counts and times the work of one solve, and enforces its time limits."""

import math
import time
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")


class OutOfTime(Exception):
    """Raised wherever work is about to start after a time limit."""


class Meter:
    def __init__(self, wall_limit: float | None = None, cpu_limit: float | None = None) -> None:
        self.counts = dict.fromkeys(("functions", "derivatives", "hessians", "factorizations"), 0)
        self.seconds = {"evaluate": 0.0, "linear_algebra": 0.0}
        self._began = time.perf_counter()
        self._wall_deadline = self._began + (wall_limit or math.inf)
        self._cpu_deadline = None if cpu_limit is None else time.process_time() + cpu_limit

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._began

    def lift_limits(self) -> None:
        """The solve is over, and what remains is to report it."""
        self._wall_deadline, self._cpu_deadline = math.inf, None

    def check_time(self) -> None:
        out_of_cpu = self._cpu_deadline is not None and time.process_time() > self._cpu_deadline
        if out_of_cpu or time.perf_counter() > self._wall_deadline:
            raise OutOfTime

    def evaluate(self, kind: str, function: Callable[..., T], *arguments: Any) -> T:
        self.counts[kind] += 1
        return self._timed("evaluate", function, *arguments)

    def factor(self, function: Callable[..., T], *arguments: Any) -> T:
        self.check_time()
        self.counts["factorizations"] += 1
        return self.linear_algebra(function, *arguments)

    def linear_algebra(self, function: Callable[..., T], *arguments: Any) -> T:
        return self._timed("linear_algebra", function, *arguments)

    def _timed(self, account: str, function: Callable[..., T], *arguments: Any) -> T:
        began = time.perf_counter()
        try:
            return function(*arguments)
        finally:
            self.seconds[account] += time.perf_counter() - began
