"""Algorithms by name: the built-in ones, those registered, and those of the entry-point group."""

import dataclasses
import importlib
import inspect
from collections.abc import Mapping
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, TypeVar

from .algorithm import Algorithm
from .errors import AlgorithmError, nearest
from .problem import Problem

AlgorithmClass = TypeVar("AlgorithmClass", bound=type[Algorithm])

_registered: dict[str, type[Algorithm]] = {}


@cache
def _built_in() -> dict[str, type[Algorithm]]:
    return {cls.name: cls for cls in importlib.import_module("cplex_model.solvers").BUILT_IN}


@cache
def _plugins() -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group="cplex_model.algorithms")}


def register(cls: AlgorithmClass) -> AlgorithmClass:
    """Make a subclass of Algorithm available by its `name`. Works as a decorator."""
    if not (isinstance(cls, type) and issubclass(cls, Algorithm)):
        raise AlgorithmError(f"only a subclass of cm.Algorithm can be registered, not {cls!r}")
    if not cls.name:
        raise AlgorithmError(f"{cls.__name__} needs a class attribute `name`")
    if _built_in().get(cls.name, cls) is not cls:
        raise AlgorithmError(f"the name {cls.name!r} belongs to a built-in algorithm")
    _registered[cls.name] = cls
    return cls


def algorithms() -> list[str]:
    """The names that `solve` accepts."""
    return list(dict.fromkeys([*_built_in(), *_registered, *_plugins()]))


def algorithm_class(name: str) -> type[Algorithm]:
    known = _built_in() | _registered
    if name in known:
        return known[name]
    if name not in _plugins():
        raise AlgorithmError(f"unknown algorithm {name!r}; {nearest(name, algorithms())}")
    try:
        return _plugins()[name].load()
    except Exception as error:
        raise AlgorithmError(f"the plug-in {name!r} cannot be loaded: {error}") from error


def make_algorithm(algorithm: Any, options: Mapping[str, Any]) -> Algorithm:
    chosen = algorithm_class(algorithm) if isinstance(algorithm, str) else algorithm
    cls = chosen if isinstance(chosen, type) else type(chosen)
    if not issubclass(cls, Algorithm):
        raise AlgorithmError(f"the algorithm must be a name or a cm.Algorithm, not {algorithm!r}")
    known = list(inspect.signature(cls).parameters) if options else []
    for key in options:
        if key not in known:
            others = ["tol", "max_iterations", "time_limit", "start", "parameters", "verbose", "callback"]
            raise AlgorithmError(f"{cls.name} has no option {key!r}; {nearest(key, known + others)}")
    if isinstance(chosen, type):
        return cls(**options)
    return dataclasses.replace(chosen, **options) if options else chosen


def require_applicable(algorithm: Algorithm, problem: Problem) -> None:
    reason = algorithm.refusal(problem)
    if reason:
        able = [name for name, cls in _built_in().items() if not cls().refusal(problem)]
        raise AlgorithmError(f"{algorithm.name} cannot take this problem: {reason}. These can: {', '.join(able)}")
