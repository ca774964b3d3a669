"""Models that separate processes compiled keep their own code when one process loads them all."""

import math
import os
import subprocess
import sys

import pytest

SCRIPT = """
import sys, popdsl
for growth in sys.argv[1:]:
    model = popdsl.parse(f"time continuous\\nspecies N = 1 {{ growth = {growth} }}")
    print(popdsl.simulate(model, until=1).mean[-1, 0])
"""


@pytest.mark.slow
def test_cached_models_of_one_form_do_not_share_a_solver(tmp_path):
    def ends(*growths):
        command = [sys.executable, "-c", SCRIPT, *growths]
        environment = os.environ | {"POPDSL_CACHE_DIR": str(tmp_path)}
        return list(map(float, subprocess.check_output(command, env=environment).split()))

    assert ends("1") + ends("2") == pytest.approx([math.e, math.e**2])
    assert ends("1", "2") == pytest.approx([math.e, math.e**2])
