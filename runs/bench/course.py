"""The race's problems, read from race.json: how to run one, and its reference solution."""
import dataclasses
import hashlib
import json
import math
import os
import pathlib
import re
import shlex
import subprocess
import sys
import tempfile
from typing import Optional

import numpy as np

HERE = pathlib.Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parents[1] / "scripts"))
import launch  # noqa: E402

BUILD = launch.BUILD
SETTINGS = json.loads((HERE / "race.json").read_text())
UNSAMPLED = "exprk unsampled"


@dataclasses.dataclass(frozen=True)
class Tier:
    targets: tuple[float, ...]  # the errors
    patience: float  # seconds: a racer that needs longer has not reached the error


TIERS = {"standard": Tier((1e-3, 1e-6), 30), "large": Tier((1e-5,), 150)}


def tier_of(name: str) -> str:
    return SETTINGS["problems"][name].get("tier", "standard")


@dataclasses.dataclass
class Run:
    """The status is finished, late or failed."""
    status: str
    error: float = math.inf
    seconds: float = math.inf
    mib: int = 0
    steps: int = 0
    rejected: int = 0
    adjoint: float = 0  # the part of the seconds that TSAdjointSolve() took


@dataclasses.dataclass
class Course:
    """One problem at one size, and how its runs are made and timed."""
    name: str
    small: bool
    ranks: int
    cpu: bool
    cache: pathlib.Path
    reference: Optional[np.ndarray] = None
    size: str = ""  # in place of the race's
    variant: tuple[str, ...] = ()  # the variables of variants.c that are set

    @property
    def problem(self) -> dict:
        return SETTINGS["problems"][self.name]

    @property
    def tier(self) -> Tier:
        return TIERS[tier_of(self.name)]

    @property
    def statement(self) -> str:
        """The program and its options, with no word on the integrator."""
        return f"{self.problem['run']} {self.size or self.problem['small' if self.small else 'size']}".strip()

    def lacks(self) -> Optional[str]:
        if "{networks}" in self.statement and not launch.NETWORKS.is_dir():
            return f"{launch.NETWORKS} is absent; set EXPRK_NETWORKS"
        return None

    def command(self, racer: str, tolerance: float) -> list[str]:
        """A racer is a list of the words in race.json, exprk, UNSAMPLED, or exprk@FOLDER for that build."""
        build = pathlib.Path(racer.partition("@")[2] or BUILD)
        program, *words = (word.format(networks=launch.NETWORKS) for word in shlex.split(self.statement))
        line = [str(build / "bin" / program if program == "exprk" else BUILD / "runs" / program), *words]
        if not racer.startswith("exprk"):
            line += ["-dll_append", str(BUILD / "runs" / "libpeer.so")]
            line += " ".join(SETTINGS["words"][word] for word in racer.split()).split()
        else:
            line += [] if program == "exprk" else ["-dll_append", str(build / "lib" / "libexprk.so")]
            line += ["-ts_type", "exprk", *SETTINGS["words"]["unsampled"].split() * (racer == UNSAMPLED)]
        return [*line, "-ts_rtol", f"{tolerance:g}", "-ts_atol", f"{tolerance:g}"]

    def solve(self, racer: str, tolerance: float, limit: float, ranks: int) -> tuple[Run, np.ndarray]:
        with tempfile.TemporaryDirectory(dir=BUILD) as folder:
            state = pathlib.Path(folder, "u.bin")
            libraries = ["libvariants.so"] * bool(self.variant) + ["libstopwatch.so"]
            line = ["env", f"LD_PRELOAD={':'.join(str(BUILD / 'runs' / name) for name in libraries)}",
                    f"RACE_STATE={state}", f"RACE_LIMIT={limit}", *["RACE_CPU=1"] * self.cpu,
                    *(f"{name}=1" for name in self.variant), *self.command(racer, tolerance)]
            launcher = [str(launch.ROOT / "scripts" / "mpirun.sh"), str(ranks)] if ranks > 1 else []
            # One rank needs no launcher, whose start takes longer than some runs.
            alone = {"OPENBLAS_NUM_THREADS": "1", "OMPI_MCA_pml": "ob1", "OMPI_MCA_ess_singleton_isolated": "1",
                     "OMPI_MCA_orte_tmpdir_base": str(folder)}  # or two runs remove each other's session folder
            done = subprocess.run(launcher + line, cwd=folder, env={**os.environ, **alone}, stdin=subprocess.DEVNULL,
                                  capture_output=True, text=True, errors="replace")
            said = dict(re.findall(r"^race (\w+): (\S+)", done.stdout, re.M))
            if done.returncode or said.get("status") != "finished":
                return Run("late" if said.get("status") == "late" else "failed"), np.zeros(0)
            run = Run("finished", math.inf, float(said["seconds"]), int(said["MiB"]), int(said["steps"]),
                      int(said["rejected"]), float(said.get("adjoint", 0)))
            return run, np.fromfile(state, ">f8", offset=8)

    def prepare(self) -> None:
        """Loads the reference. It is computed once, by two integrators other than exprk, which must agree."""
        key = hashlib.sha1(self.statement.encode()).hexdigest()[:8]
        path = self.cache / f"{self.name}-{key}.npy"
        if not path.exists():
            states = []
            for racer, tolerance in self.problem["references"]:
                run, state = self.solve(racer, tolerance, 3600, 1)
                if run.status != "finished":
                    raise RuntimeError(f"this reference failed: {shlex.join(self.command(racer, tolerance))}")
                print(f"  reference by {racer} at {tolerance:g}: {run.seconds:.1f} s", flush=True)
                states.append(state)
            gap, agreement = distance(states[1], states[0]), min(self.tier.targets) / 10
            print(f"  the references differ by {gap:.1e}", flush=True)
            if not gap <= agreement:
                raise RuntimeError(f"the references of {self.name} must agree to {agreement:g}; see race.json")
            self.cache.mkdir(parents=True, exist_ok=True)
            np.save(path, states[0])
        self.reference = np.load(path)

    def run(self, racer: str, tolerance: float, limit: float) -> Run:
        assert self.reference is not None
        run, state = self.solve(racer, tolerance, limit, self.ranks)
        if run.status == "finished":
            # A mesh on several ranks is numbered anew; sorted values give a lower bound of the error.
            if self.ranks > 1 and self.problem.get("renumbered"):
                run.error = distance(np.sort(state), np.sort(self.reference))
            else:
                run.error = distance(state, self.reference)
        return run if math.isfinite(run.error) or run.status == "late" else Run("failed")


def distance(state: np.ndarray, reference: np.ndarray) -> float:
    """The largest error, relative to the largest value."""
    return max(float(np.abs(state - reference).max() / np.abs(reference).max()), 1e-16)
