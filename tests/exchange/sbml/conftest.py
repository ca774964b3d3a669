from pathlib import Path

import numpy as np
import pytest

import popdsl

DATA = Path(__file__).parents[4] / "shared" / "data"


@pytest.fixture
def data():
    if not DATA.is_dir():
        pytest.skip("the outside data are not beside this checkout, in ../shared/data")
    return DATA


@pytest.fixture
def convert(cli, tmp_path):
    """Runs the command, and returns the path that it wrote."""
    pytest.importorskip("libsbml")

    def run(source, name, *options):
        done = cli("convert", source, tmp_path / name, *options)
        assert done.returncode == 0, done.stderr
        return tmp_path / name

    return run


@pytest.fixture
def follows_peer():
    """Checks a model's ODE against libRoadRunner's run of an SBML file, to 1e-5 of each value.

    Values below a millionth of their series' peak are held to 1e-5 of that.
    """
    roadrunner = pytest.importorskip("roadrunner", reason="libRoadRunner is not installed")

    def check(model, file, until, ids=None):
        # 97 intervals put no output at an event, where tools differ on which side to show.
        end = model.first_time + until
        run = popdsl.simulate(model, method="deterministic", until=end, every=until / 97)
        paths = dict(zip((*model.states, *model.outputs), run.mean.T, strict=True))
        ids = ids or {name: name for name in paths}
        peer = roadrunner.RoadRunner(str(file))
        peer.integrator.relative_tolerance = 1e-11
        peer.integrator.absolute_tolerance = 1e-16
        peer.integrator.maximum_num_steps = 1_000_000
        theirs = np.array(peer.simulate(0, until, 98, selections=list(ids.values())))
        ours = np.column_stack([paths[name] for name in ids])
        scale = np.maximum(abs(theirs), 1e-6 * abs(theirs).max(axis=0) + 1e-12)
        worst = dict(zip(ids, (abs(ours - theirs) / scale).max(axis=0), strict=True))
        print(f"{model.title}: {max(worst.values()):.1e}")
        assert all(error < 1e-5 for error in worst.values()), worst
        return paths

    return check
