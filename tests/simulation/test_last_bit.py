"""A chaotic path has the same bits whichever instructions NumPy and Numba use."""

import os
import platform
import subprocess
import sys

import pytest

SPEC = """time discrete
param m = 0.07, F = 30, K = 100
param s = exp(-m)
species N = 10 { multiplier = F*s*exp(-N/K) }
"""
SCRIPT = f"""
import hashlib, popdsl
from popdsl.language.settings import parse_sweeps
print(popdsl.simulate(popdsl.parse({SPEC!r}), until=200).mean[-1].tolist())
model = popdsl.parse('''time discrete
param m = 1, a = exp(-m), b = log(m)/m^3, c = m^m, d = sin(m)*cos(m)*tanh(m)
species N = 10^a''')
values = model.values(parse_sweeps(["m=1e-3:7:20000:log"]))
print({{name: hashlib.sha256(column).hexdigest() for name, column in values.items()}})
"""
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NPY_DISABLE_CPU_FEATURES": "X86_V4,AVX512_ICL,AVX512_SPR"}


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="emulates AVX2")
def test_values_and_paths_do_not_follow_the_processor():
    def printed(settings):
        command, environment = [sys.executable, "-c", SCRIPT], os.environ | settings
        return subprocess.run(command, env=environment, capture_output=True, check=True).stdout

    assert printed({}) == printed(AVX2)
