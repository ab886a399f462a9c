"""The deadline and the evaluation count of the running solve, for loops that the driver cannot see."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass
class Budget:
    deadline: float
    evaluations: int = 0


_budget: ContextVar[Budget | None] = ContextVar("budget", default=None)


class OutOfTime(BaseException):
    """Unwinds an algorithm to the driver, which turns it into a status."""


@contextmanager
def budget(seconds: float | None) -> Iterator[Budget]:
    current = Budget(math.inf if seconds is None else time.perf_counter() + seconds)
    token = _budget.set(current)
    try:
        yield current
    finally:
        _budget.reset(token)


def seconds_left() -> float:
    current = _budget.get()
    return math.inf if current is None else current.deadline - time.perf_counter()


def check_time() -> None:
    if seconds_left() < 0:
        raise OutOfTime


def count_evaluation() -> None:
    current = _budget.get()
    if current is not None:
        current.evaluations += 1
        if time.perf_counter() > current.deadline:
            raise OutOfTime
