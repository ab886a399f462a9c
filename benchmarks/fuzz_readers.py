"""Fuzz one reader: python benchmarks/fuzz_readers.py EXTENSION CORPUS_FOLDER -max_total_time=60.

It needs `pip install atheris`. Only a cm.FormatError may come out; keep each find as a test.
"""

import contextlib
import sys
import tempfile
import warnings
from pathlib import Path

import atheris

import cplex_model as cm

with atheris.instrument_imports(include=["cplex_model.formats"]):
    from cplex_model.formats import cbf, fclib, mat, npz, sdpa, table  # noqa: F401


def main() -> None:
    warnings.simplefilter("ignore", UserWarning)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"sample.{sys.argv.pop(1)}")

        def read(content: bytes) -> None:
            path.write_bytes(content)
            with contextlib.suppress(cm.FormatError):
                cm.read(path)

        atheris.Setup(sys.argv, read)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
