"""Problems from data files: one reader a format, chosen by the file's extension."""

import importlib
import os
from pathlib import Path

import numpy as np

from cplex_model.errors import FormatError, ModelError
from cplex_model.formats.source import Source
from cplex_model.problem import Problem

__all__ = ["READERS", "read"]

# Readers are imported on first use, since h5py is slow to import and most files do not need it.
READERS = {
    ".npz": "npz",
    ".mat": "mat",
    ".hdf5": "fclib",
    ".h5": "fclib",
    ".dat-s": "sdpa",
    ".cbf": "cbf",
    ".csv": "table",
    ".tsv": "table",
    ".txt": "table",
}


def read(path: str | os.PathLike[str]) -> Problem:
    """The problem in a .npz, .mat, FCLIB, SDPA, CBF or [M q] table file, which may be gzipped."""
    extension = os.path.splitext(Path(path).name.lower().removesuffix(".gz"))[1]
    if extension not in READERS:
        raise FormatError(f"unknown kind of file; the name must end in {', '.join(READERS)} (or .gz)", path)
    reader = importlib.import_module(f"{__name__}.{READERS[extension]}")
    try:
        with np.errstate(all="ignore"):
            return reader.read(Source(Path(path)))
    except FormatError as error:
        raise FormatError(str(error), path, error.line) from None
    except ModelError as error:
        raise FormatError(str(error), path) from None
    except MemoryError:
        raise FormatError("there is not enough memory to read this file", path) from None
