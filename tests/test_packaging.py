"""A wheel holds all that the product needs, and runs from outside the checkout."""

import json
import os
import subprocess
import sys
import sysconfig
import zipfile

from hatchling.builders.wheel import WheelBuilder

from tests.support import ROOT

PACKAGES = ("common", "flight", "ground", "sim")


def test_a_wheel_holds_every_file_and_runs_elsewhere(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    zipfile.ZipFile(wheel).extractall(tmp_path / "installed")
    for path in (path for package in PACKAGES for path in (ROOT / package).rglob("*")):
        assert "__pycache__" in path.parts or (tmp_path / "installed" / path.relative_to(ROOT)).exists()

    # The wheel comes first on the path, and the libraries come from this environment.
    path = os.pathsep.join([str(tmp_path / "installed"), sysconfig.get_path("purelib")])
    command = [sys.executable, "-S", "-m", "sim", "run", "chain", "--json"]
    output = subprocess.check_output(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": path})
    assert json.loads(output)["summary"]["delivered"] == 1
