import subprocess
import sys


def test_the_command_line_loads_no_heavy_library_until_a_command_runs():
    code = "import sys, rfloc.cli.main as m; m.build(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "numba", "matplotlib", "zmq", "adi", "SoapySDR"} & set(loaded)
