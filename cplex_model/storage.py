"""Saving and loading results. Each format holds a description in JSON and a set of named arrays."""

import csv
import io
import json
import math
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .arrays import Array
from .certificate import Certificate
from .errors import FormatError
from .formats.source import Source, damage_reported
from .formats.text import decode
from .naming import Axis
from .result import Record, Result, Status

FORMAT, VERSION = "cplex-model result", 1
KINDS = (".json", ".npz", ".csv")
_PLAIN = ("message", "residual", "algorithm", "evaluations", "seconds", "objective")
_GROUPS = ("values", "multipliers", "at_bound")
_COLUMNS = ["group", "name", "entry", "value"]


@contextmanager
def whole_or_nothing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is complete."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        if target.exists() and not target.is_file():
            raise OSError("it is not a regular file")
        with open(draft, "xb") as file:
            yield file
        os.replace(draft, target)
    except OSError as error:
        raise FormatError(f"cannot be written: {error.strerror or error}", path) from None
    finally:
        if os.path.lexists(draft):
            draft.unlink()


def kind_of(path: str | os.PathLike[str]) -> str:
    kind = Path(path).suffix.lower()
    if kind not in KINDS:
        raise FormatError(f"the name of a result file must end in {', '.join(KINDS)}", path)
    return kind


def as_text_cell(text: Any) -> str:
    """A spreadsheet would run a cell that starts like a formula; an apostrophe keeps it text."""
    text = str(text)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")) else text


def jsonable(value: Any, nonfinite: Any = str) -> Any:
    """Strict JSON has no NaN or infinity, so `nonfinite` replaces them."""
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind in "fiu" and np.isfinite(value).all():
            return value.tolist()
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): jsonable(inner, nonfinite) for key, inner in value.items()}
    if isinstance(value, list | tuple | range):
        return [jsonable(inner, nonfinite) for inner in value]
    if isinstance(value, float) and not math.isfinite(value):
        return nonfinite(value)
    return value if value is None or isinstance(value, str | int | float) else str(value)


def _describe(result: Result) -> tuple[dict[str, Any], dict[str, dict[str, Array]]]:
    arrays = {group: getattr(result, f"_{group}") for group in _GROUPS}
    arrays["flat"] = {"x": result.x, "state": result.state}
    certificate = result.certificate
    if certificate is not None:
        arrays["flat"]["ray"] = certificate.ray
    description = {"format": FORMAT, "version": VERSION, "status": result.status.value}
    description |= {key: getattr(result, key) for key in (*_PLAIN, "iterations", "variables", "history")}
    description["certificate"] = certificate and {"bound": certificate.bound, "kind": certificate.kind}
    description["axes"] = result._axes
    description["shapes"] = {group: {name: a.shape for name, a in own.items()} for group, own in arrays.items()}
    return jsonable(description), arrays


def save(result: Result, path: str | os.PathLike[str]) -> None:
    kind, (description, arrays) = kind_of(path), _describe(result)
    with whole_or_nothing(path) as file:
        if kind == ".json":
            flat = arrays.pop("flat")
            file.write(json.dumps(description | jsonable(flat | arrays)).encode())
        elif kind == ".npz":
            named = {_member(group, name): array for group, own in arrays.items() for name, array in own.items()}
            np.savez_compressed(file, description=json.dumps(description), **named)  # type: ignore[arg-type]
        else:
            file.write(_as_csv(result, description, arrays).encode())


def _member(group: str, name: str) -> str:
    return name if group == "flat" else f"{group}.{name}"


def _as_csv(result: Result, description: dict[str, Any], arrays: dict[str, dict[str, Array]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(_COLUMNS)
    for group, own in arrays.items():
        for name, array in own.items():
            axes = (group != "flat" and result._axes.get(name)) or (None,) * array.ndim
            for at, value in zip(np.ndindex(array.shape), array.ravel().tolist()):
                entry = ", ".join(str(k if axis is None else axis.labels[k]) for k, axis in zip(at, axes))
                writer.writerow([group, as_text_cell(name), as_text_cell(entry), repr(value)])
    encoded = json.dumps(description)
    for first in range(0, len(encoded), 30_000):  # a longer cell does not fit a spreadsheet
        writer.writerow(["description", "", "", "'" + encoded[first : first + 30_000]])
    return text.getvalue()


def load(path: str | os.PathLike[str]) -> Result:
    """A result that `Result.save` wrote. It can be read, and given as `start=`."""
    kind = kind_of(path)
    try:
        with damage_reported("a saved result"):
            source = Source(Path(path))
            description, lookup = {".json": _from_json, ".npz": _from_npz, ".csv": _from_csv}[kind](source)
            if description.get("format") != FORMAT:
                raise FormatError("not a result of cplex-model")
            if description["version"] > VERSION:
                raise FormatError(f"format version {description['version']} needs a newer cplex-model")
            arrays = {
                group: {name: np.array(lookup(group, name), float).reshape(shape) for name, shape in own.items()}
                for group, own in description["shapes"].items()
            }
            return _result(description, arrays)
    except FormatError as error:
        raise FormatError(str(error), path, error.line) from None


def _from_json(source: Source) -> tuple[dict[str, Any], Any]:
    content = json.loads(source.content)
    return content, lambda group, name: content[name] if group == "flat" else content[group][name]


def _from_npz(source: Source) -> tuple[dict[str, Any], Any]:
    archive = np.load(io.BytesIO(source.content), allow_pickle=False)
    source.reserve(sum(member.file_size for member in archive.zip.infolist()), "the arrays")
    description = json.loads(str(archive["description"])) if "description" in archive else {}
    return description, lambda group, name: archive[_member(group, name)]


def _from_csv(source: Source) -> tuple[dict[str, Any], Any]:
    rows = [row for row in csv.reader(io.StringIO(decode(source.content))) if any(row)]
    if rows[0] != _COLUMNS:
        raise FormatError(f"not a result of cplex-model, whose columns are {', '.join(_COLUMNS)}")
    cells: dict[str, list[str]] = {}
    for group, _, _, value in rows[1:]:
        cells.setdefault(group, []).append(value)
    description = json.loads("".join(piece.removeprefix("'") for piece in cells["description"]))
    streams = {group: iter(values) for group, values in cells.items()}
    return description, lambda group, name: [
        next(streams[group]) for _ in range(math.prod(description["shapes"][group][name]))
    ]


def _label(label: Any) -> Any:
    return tuple(map(_label, label)) if isinstance(label, list) else label


def _number(value: Any) -> Any:
    return float(value) if value in ("nan", "inf", "-inf") else value


def _result(description: dict[str, Any], arrays: dict[str, dict[str, Array]]) -> Result:
    flat, proof = arrays["flat"], description["certificate"]
    return Result(
        status=Status(description["status"]),
        x=flat["x"],
        state=flat["state"],
        certificate=proof and Certificate(flat["ray"], proof["bound"], proof["kind"]),
        variables=tuple(description["variables"]),
        history=[Record({key: _number(v) for key, v in record.items()}) for record in description["history"]],
        _axes={
            name: tuple(axis and Axis(axis[0], _label(axis[1])) for axis in axes)
            for name, axes in description["axes"].items()
        },
        **{key: _number(description[key]) for key in _PLAIN},
        **{f"_{group}": arrays[group] for group in _GROUPS},  # type: ignore[arg-type]
    )
