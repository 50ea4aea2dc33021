"""The package, installed outside the checkout. Only its dependencies come from the tests' own environment."""

import os
import subprocess
import sys
import sysconfig
from dataclasses import dataclass
from pathlib import Path


def output(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@dataclass(frozen=True)
class Installation:
    folder: Path

    def install(self, requirement):
        output(sys.executable, "-m", "venv", "--without-pip", self.folder)
        self.run(sys.executable, "-m", "pip", "--python", self.folder, "install", "--no-deps", requirement)
        # Python follows no further .pth file from here, so an editable checkout stays out of sight.
        (self.packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))

    @property
    def packages(self):
        (found,) = self.folder.glob("lib/*/site-packages")
        return found

    def run(self, *command):
        """As a user would, who has activated the environment."""
        path = f"{self.folder / 'bin'}{os.pathsep}{os.environ['PATH']}"
        return output(*command, env=os.environ | {"PATH": path, "PYTHONPATH": ""})
