"""Installs the start-up hook that makes `SolverFactory("dana")` work with no import of ours.

Pyomo has no entry point for solvers, so a `.pth` file loads `_pyomo_dana_hook`.
"""

import shutil
from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py

HOOK = "_pyomo_dana_hook"


class BuildWithHook(build_py):
    def run(self) -> None:
        super().run()
        # An editable wheel ignores build_lib, and ships what lies in the install directory.
        install = self.get_finalized_command("install")
        target = Path(install.install_lib if self.editable_mode else self.build_lib)
        target.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(Path("pyomo_dana", "_hook.py"), target / f"{HOOK}.py")
        (target / "pyomo_dana.pth").write_text(f"import {HOOK}; {HOOK}.install()\n")


setup(cmdclass={"build_py": BuildWithHook})
