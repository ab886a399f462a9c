"""What the benchmarks share: timing, the peers that need Debian's python3, and residuals in plain numpy."""

import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

DEBIAN_PYTHON = "/usr/bin/python3"
PEERS = Path(__file__).parent / "peers"


def timed(work: Callable[[], Any], repeat: int = 3, within: float = 4.0) -> tuple[float, Any]:
    """The least time of up to `repeat` runs, fewer if they take over `within` seconds, and the last value."""
    times: list[float] = []
    while len(times) < repeat and sum(times) < within:
        began = time.perf_counter()
        value = work()
        times.append(time.perf_counter() - began)
    return min(times), value


def in_turns(*works: Callable[[], Any], repeat: int = 5, within: float = 6.0) -> list[tuple[float, Any]]:
    """Like `timed` for each work, but they take turns, so that a slow spell of the machine falls on all alike."""
    rounds: list[list[tuple[float, Any]]] = []
    while len(rounds) < repeat and sum(seconds for runs in rounds for seconds, _ in runs) < within:
        rounds.append([timed(work, repeat=1) for work in works])
    return [min(runs, key=lambda run: run[0]) for runs in zip(*rounds)]


def geometric_mean(values: Iterable[float]) -> float:
    return float(np.exp(np.mean(np.log(list(values)))))


def _is_installed(package: str) -> bool:
    try:
        return subprocess.run(["dpkg", "-s", package], capture_output=True).returncode == 0
    except OSError:
        return False


def has_peer(*packages: str) -> bool:
    missing = [package for package in packages if not _is_installed(package)]
    if missing:
        print(f"  skipped: the peer needs Debian's {' and '.join(missing)}")
    return not missing


def run_peer(script: str, method: str, limit: float, matrix: Any, **vectors: Any) -> tuple[float, Any]:
    """The peer's own time for the solve, and its answer; infinity and None if it crashes or overruns.

    An exception in the script is our fault or the installation's, so it must not count as the peer's failure.
    """
    with tempfile.TemporaryDirectory() as folder:
        problem, answer = Path(folder, "problem.npz"), Path(folder, "answer.npz")
        np.savez(problem, data=matrix.data, indices=matrix.indices, indptr=matrix.indptr, **vectors)
        command = [DEBIAN_PYTHON, PEERS / script, problem, method, answer]
        try:
            run = subprocess.run(command, capture_output=True, text=True, timeout=limit + 1, cwd=folder)
        except subprocess.TimeoutExpired:
            return np.inf, None
        if "Traceback" in run.stderr:
            raise SystemExit(f"  {script} did not run: {run.stderr.splitlines()[-1]}")
        if run.returncode:
            return np.inf, None
        with np.load(answer) as stored:
            return float(stored["seconds"]), stored["x"]


def box_residual(M: Any, q: Any, lower: Any, upper: Any, x: Any) -> float:
    return np.inf if x is None else float(np.abs(np.clip(M @ x + q, x - upper, x - lower)).max())


def friction_residual(W: Any, q: Any, mu: Any, r: Any) -> float:
    """‖r - Π(r - û)‖ / ‖q‖, with the projection taken from the two edges of each cone."""
    if r is None:
        return np.inf
    u, r = (W @ r + q).reshape(len(mu), -1), r.reshape(len(mu), -1)
    normal = r[:, 0] - u[:, 0] - mu * np.linalg.norm(u[:, 1:], axis=1)
    tangent = r[:, 1:] - u[:, 1:]
    length = np.linalg.norm(tangent, axis=1)
    height = np.where(
        (length <= mu * normal) & (normal >= 0), normal, np.maximum(normal + mu * length, 0) / (1 + mu**2)
    )
    shrink = np.minimum(1, mu * height / np.maximum(length, 1e-300))
    error = r - np.column_stack([height, tangent * shrink[:, None]])
    return float(np.linalg.norm(error) / (np.linalg.norm(q) or 1.0))
