"""What the command line names: a model or a file, and values for its parameters. No value is run as code."""

import dataclasses
import importlib
import inspect
import json
import math
import runpy
import sys
import traceback
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from scipy import sparse

from .errors import Error, FormatError, ModelError, nearest
from .formats import read
from .problem import Problem, Solvable


def parse_value(text: str) -> Any:
    """A number, JSON, numbers with commas between them, or else the text itself."""
    for parse in (int, float, json.loads, lambda words: [float(word) for word in words.split(",")]):
        try:
            return parse(text)
        except (ValueError, RecursionError):
            pass
    return text


def parse_settings(settings: list[str], flag: str) -> dict[str, Any]:
    for setting in settings:
        if "=" not in setting:
            raise Error(f"{flag} takes name=value, not {setting!r}")
    return {name.strip(): parse_value(value.strip()) for name, _, value in (s.partition("=") for s in settings)}


def load_target(target: str, settings: Mapping[str, Any]) -> Problem:
    """A setting is a parameter or, for a model that is a dataclass, one of its fields."""
    settings, path, _, member = dict(settings), *target.rpartition(":")
    if target.lower().endswith(".py") or path.lower().endswith(".py"):
        path, member = (target, "") if target.lower().endswith(".py") else (path, member)
        try:
            problem = _instance(_from_script(Path(path), member), settings).compile()
        except Error:
            raise
        except (Exception, SystemExit) as error:
            lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == path]
            line = lines[-1] if lines else getattr(error, "lineno", None)
            raise FormatError(f"{type(error).__name__}: {error}", path, line) from None
    elif "." in target or Path(target).is_file():
        problem = read(target)
    else:
        problem = _instance(importlib.import_module("cplex_model.models").get(target), settings).compile()
    return problem.with_parameters(parameters_from(problem, settings) or None)


def _instance(found: Any, settings: dict[str, Any]) -> Solvable:
    if not isinstance(found, type):
        return found
    fields = [field.name for field in dataclasses.fields(found)] if dataclasses.is_dataclass(found) else []
    arguments = {name: settings.pop(name) for name in fields if name in settings}
    try:
        inspect.signature(found).bind(**arguments)
    except TypeError as error:
        hint = "make an instance in the file and name it as file.py:instance"
        raise ModelError(f"{found.__name__} cannot be made ({error}); {hint}") from None
    try:
        model = found(**arguments)
        model.compile()
    except (TypeError, ValueError) as error:
        if not arguments:
            raise
        raise ModelError(f"{found.__name__} does not take {arguments}: {error}") from None
    return model


def _from_script(path: Path, member: str) -> Any:
    if not path.is_file():
        raise FormatError("there is no such file", path)
    sys.path.insert(0, str(path.resolve().parent))
    content = runpy.run_path(str(path), run_name="cplex_model_script")
    instances = {name: value for name, value in content.items() if isinstance(value, Solvable)}
    classes = {
        name: value for name, value in content.items() if isinstance(value, type) and issubclass(value, Solvable)
    }
    if member:
        if member not in instances | classes:
            raise FormatError(f"there is no model {member!r}; {nearest(member, instances | classes)}", path)
        return content[member]
    own = {name: value for name, value in classes.items() if value.__module__ == "cplex_model_script"}
    choices = instances if len(own) <= 1 and len(instances) == 1 else own or instances
    if len(choices) != 1:
        listed = f"{len(choices)} models; name one as {path.name}:NAME, of {', '.join(choices)}"
        raise FormatError(f"it holds {listed if choices else 'no subclass or instance of cm.Model'}", path)
    return next(iter(choices.values()))


def parameter_of(problem: Problem, key: str) -> str | None:
    """The parameter that `name` or `name[label, ...]` refers to."""
    known = getattr(problem, "parameter_values", {})
    return next((name for name in (key, key.partition("[")[0].strip()) if name in known), None)


def parameters_from(problem: Any, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Whole values for `solve`, from settings of whole parameters and of single entries."""
    parameters = {key: value for key, value in settings.items() if parameter_of(problem, key) in (key, None)}
    entries = [(name, key) for key in settings if key not in parameters and (name := parameter_of(problem, key))]
    for name in {name for name, _ in entries}:
        bound = problem.with_parameters({name: parameters[name]}) if name in parameters else problem
        whole = bound.parameter_values[name]
        parameters[name] = whole.tolil() if sparse.issparse(whole) else whole.copy()
    for name, key in entries:
        at = _subscripts(problem.assembly.specification.declarations[name], key)
        parameters[name][at] = settings[key] if isinstance(settings[key], int | float) else math.nan
    return parameters


def _subscripts(declared: Any, key: str) -> tuple[int, ...]:
    words = [word.strip(" '\"") for word in key.partition("[")[2].removesuffix("]").split(",")]
    if len(words) != len(declared.shape):
        raise ModelError(f"{key}: {declared.name} takes {len(declared.shape)} subscripts")
    at = []
    for word, axis, length in zip(words, declared.axes, declared.shape):
        labels = list(map(str, axis.labels if axis else range(length)))
        if word not in labels:
            raise ModelError(f"{key}: {word!r} is not a label of {declared.name}; {nearest(word, labels)}")
        at.append(labels.index(word))
    return tuple(at)
