"""Runs the driver, and reads what it prints and writes. The benchmarks and the experiments share this."""
import dataclasses
import os
import pathlib
import re
import shlex
import subprocess
import tempfile
from typing import Optional

import numpy as np

ROOT = pathlib.Path(__file__).resolve().parent.parent
BUILD = (ROOT / os.environ.get("EXPRK_BUILD", "build")).resolve()
NETWORKS = pathlib.Path(os.environ.get("EXPRK_NETWORKS", ROOT.parent / "shared" / "data" / "networks"))


@dataclasses.dataclass
class Run:
    output: str
    state: np.ndarray

    def figure(self, name: str) -> float:
        """A line of the summary, such as "solve seconds"."""
        match = re.search(rf"^{name}: (\S+)", self.output, re.M)
        if not match:
            raise KeyError(f"no line '{name}' in\n{self.output}")
        return float(match[1])

    def event(self, name: str) -> list[float]:
        """Count, seconds, flops, messages and reductions of an event in -log_view; zeros if it did not occur."""
        match = re.search(rf"^{name} +(\d+) .*", self.output, re.M)
        words = re.findall(r"\d\.\d+e[+-]\d\d|\d+\.\d|\d+", match[0][len(name):]) if match else ["0"] * 9
        return [float(words[i]) for i in (0, 2, 4, 6, 8)]


def launch(program: pathlib.Path, options: str, ranks: int = 1, timeout: float = 3600) -> Optional[Run]:
    """None if the time ran out; a failure raises an error. The state is read as real with 32-bit indices."""
    with tempfile.TemporaryDirectory(dir=BUILD) as folder:
        result = pathlib.Path(folder, "u.bin")
        line = [str(ROOT / "scripts" / "mpirun.sh"), str(ranks), str(program), *shlex.split(options),
                "-ts_view_solution", f"binary:{result}"]
        done = subprocess.run(["timeout", str(timeout), *line], cwd=ROOT, stdin=subprocess.DEVNULL,
                              capture_output=True, text=True, errors="replace")
        if done.returncode == 124:
            return None
        if done.returncode:
            raise RuntimeError(f"{shlex.join(line)}\n{done.stdout[-1000:]}{done.stderr[:2000]}")
        return Run(done.stdout, np.fromfile(result, ">f8", offset=8) if result.exists() else np.zeros(0))


def drive(options: str, ranks: int = 1) -> Run:
    run = launch(BUILD / "bin" / "exprk", options, ranks)
    if run is None:
        raise TimeoutError(options)
    return run
