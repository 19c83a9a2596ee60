"""Checks by other people's programs: a browser, meshio, VTK and Gmsh. ESTIMARK names the binary."""
import json
import os
import subprocess
from pathlib import Path

import gmsh
import pytest

PROJECT = Path(__file__).resolve().parents[2]
PROGRAM = Path(os.environ.get("ESTIMARK", PROJECT / "target" / "debug" / "estimark")).resolve()


@pytest.fixture
def run(tmp_path):
    """Runs a shipped workflow by its name, or the text of some steps. Returns the output folder."""

    def run(workflow, *flags):
        file = PROJECT / "workflows" / f"{workflow}.ron"
        if '"' in workflow:
            file = tmp_path / "test.ron"
            file.write_text("Workflow(steps: {%s})" % workflow.replace("MESHES", (PROJECT / "meshes").as_posix()))
        subprocess.run([PROGRAM, "run", file, "--quiet", "--out", tmp_path / "out", *flags], check=True)
        return tmp_path / "out"

    return run


@pytest.fixture
def describe():
    """What `estimark mesh` finds in a file; or the error as {"error": text}."""

    def describe(file, *flags):
        done = subprocess.run([PROGRAM, "mesh", "--json", file, *flags], capture_output=True, text=True)
        assert done.returncode in (0, 2), done.stderr
        return json.loads(done.stdout) if done.returncode == 0 else {"error": done.stderr}

    return describe


@pytest.fixture
def fresh_gmsh():
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield
    gmsh.finalize()
