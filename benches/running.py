"""Runs Estimark and its peers, and measures them."""
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Optional, Sequence

PROJECT: Path = Path(__file__).resolve().parent.parent
BUILDS: Path = PROJECT / "target" / "benches"
CORES: int = 2
# Open MPI's settings: shared memory and loopback only, and no refusal in a container.
MPI_SETTINGS: dict[str, str] = {
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_oob_tcp_if_include": "lo",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}


@dataclass
class Process:
    seconds: float
    megabytes: float
    status: int
    output: str


@dataclass
class Run:
    seconds: float
    megabytes: float
    dofs: int
    cycles: int
    # Estimark's steps and its trace's events, or what a peer printed.
    result: dict[str, Any]


def measure(command: Sequence[str], environment: Optional[dict[str, str]] = None) -> Process:
    """Wall time, and the peak resident size of the largest process."""
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ | (environment or {})) as process:
        output = process.stdout.read() if process.stdout else ""
        _, status, usage = os.wait4(process.pid, 0)
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return Process(time.perf_counter() - start, megabytes, os.waitstatus_to_exitcode(status), output)


def estimark(
    program: str, workflow: str, settings: Sequence[str] = (), threads: int = CORES, allowed: Sequence[int] = (0,), only: Optional[str] = None
) -> Run:
    """The sizes are those of the `only` step, or else of `adaptive` if there is one."""
    with tempfile.TemporaryDirectory() as out:
        command = [program, "run", str(PROJECT / workflow), "--quiet", "--out", out, "--threads", str(threads)]
        process = measure(command + [f"--set={setting}" for setting in settings] + ([f"--only={only}"] if only else []))
        if process.status not in allowed:
            sys.exit(f"failed: {workflow} {' '.join(settings)}")
        steps = json.loads((Path(out) / "results.json").read_text())["steps"]
        trace = json.loads((Path(out) / "trace.perfetto.json").read_text())
    rows = steps.get(only or "adaptive", {}).get("history", [])
    return Run(process.seconds, process.megabytes, rows[-1]["dofs"] if rows else 0, len(rows), steps | {"trace": trace})


def peer_run(process: Process, processes: int) -> Optional[Run]:
    if process.status != 0:
        return None
    result = json.loads(process.output.splitlines()[-1])
    return Run(result["seconds"], processes * process.megabytes, result["dofs"], result.get("cycles", 0), result)


def ngsolve(arguments: str, script: str = "ngsolve_adapt.py") -> Optional[Run]:
    return peer_run(measure([sys.executable, str(PROJECT / "benches" / script), *arguments.split()]), 1)


def dealii(arguments: str) -> Optional[Run]:
    """`None` if it gives up, as it does beyond 30 levels."""
    command = ["mpirun", "--oversubscribe", "-np", str(CORES), build_dealii(), *arguments.split()]
    return peer_run(measure(command, MPI_SETTINGS), CORES)


@cache
def build_dealii() -> str:
    folder = BUILDS / "dealii"
    for arguments in (["-S", str(PROJECT / "benches" / "dealii"), "-B", str(folder)], ["--build", str(folder)]):
        subprocess.run(["cmake", *arguments], check=True, stdout=sys.stderr)
    return str(folder / "adapt")


def build(project: Path = PROJECT, features: Sequence[str] = ()) -> str:
    command = ["cargo", "build", "--release", "--bin", "estimark", "--message-format=json-render-diagnostics"]
    command += [f"--features={feature}" for feature in features]
    lines = subprocess.run(command, cwd=project, check=True, stdout=subprocess.PIPE, text=True).stdout.splitlines()
    return next(path for line in lines if (path := json.loads(line).get("executable")))


def build_commit(commit: str) -> str:
    folder = BUILDS / commit
    folder.mkdir(parents=True, exist_ok=True)
    archive = subprocess.run(["git", "archive", commit], cwd=PROJECT, check=True, stdout=subprocess.PIPE).stdout
    subprocess.run(["tar", "-x", "-C", str(folder)], input=archive, check=True)
    return build(folder)
