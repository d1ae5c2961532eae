import subprocess
import sys

import pytest

from tests import synthetic

PROGRAM = """
import gc, numba, emuray
from emuray import precompile

def compiled():
    loops = [one for one in gc.get_objects() if type(one) is numba.core.registry.CPUDispatcher]
    return {(loop.py_func.__qualname__, str(types)) for loop in loops for types in loop.signatures}

precompile.main()
before = compiled()
for method in ("auto", "cvae"):
    emuray.emulate("known.nc", every="1h", method=method)
assert len(before) > 8 and compiled() == before, compiled() - before
"""


@pytest.mark.long
def test_a_job_after_it_needs_no_other_loop():
    synthetic.series(5).to_netcdf("known.nc")
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
