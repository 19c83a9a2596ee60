"""Checks by other people's programs: a browser, meshio, VTK and Gmsh. ESTIMARK names the binary."""
import os
import subprocess
from pathlib import Path

import pytest

PROJECT = Path(__file__).resolve().parents[2]


@pytest.fixture
def run(tmp_path):
    """Runs a shipped workflow by its name, or the text of some steps. Returns the output folder."""

    def run(workflow, *flags):
        file = PROJECT / "workflows" / f"{workflow}.ron"
        if '"' in workflow:
            file = tmp_path / "test.ron"
            file.write_text("Workflow(steps: {%s})" % workflow.replace("MESHES", (PROJECT / "meshes").as_posix()))
        program = os.environ.get("ESTIMARK", PROJECT / "target" / "debug" / "estimark")
        subprocess.run([program, "run", file, "--quiet", "--out", tmp_path / "out", *flags], check=True)
        return tmp_path / "out"

    return run
