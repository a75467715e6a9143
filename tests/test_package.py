import subprocess
import sys

import pyomo_dana as dana


def test_every_public_name_resolves():
    assert all(callable(getattr(dana, name)) for name in dana.__all__)


def test_solving_on_arrays_imports_no_heavy_package():
    script = (
        "import sys, pyomo_dana as dana\n"
        "problem = dana.DispatchProblem.quadratic(c2=[1, 2, 3, 4], demand=1)\n"
        "assert dana.solve(problem, graph='ring').status == 'optimal'\n"
        "print(*{name.partition('.')[0] for name in sys.modules})"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"pandapower", "pandas", "cvxpy", "matplotlib", "mpi4py"} & set(loaded)
