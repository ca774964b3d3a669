import numpy as np
import pytest

import popdsl

STILL = """time {}
param rate = 0, twice = 2*rate, period = 10, top = 1e9, restart = 0
output doubled = twice
species A = 7 {{ birth = 0, death = 0*rate }}
species B = 3 {{ birth = 0, death = twice }}
species C = 0
at 4 {{ A = B, B = A }}
every period {{ C = C + 1 }}
when t >= 25 {{ A = 49.6 }}
when A > 40 {{ B = -5 }}
when C == 0 {{ C = 100 }}
at 28 {{ rate = 3 }}
when B > top {{ B = restart }}
when restart > 0 and B < top {{ B = 2*top }}
"""
CASES = [("discrete", "deterministic"), ("continuous", "deterministic")]
CASES += [("continuous", "exact"), ("continuous", "normal")]


@pytest.fixture(params=CASES, ids="-".join)
def still(request):
    time, method = request.param

    def simulate(values=(), **options):
        model = popdsl.parse(STILL.format(time)).with_values(dict(values))
        return popdsl.simulate(model, method=method, seed=1, **{"until": 30, "every": 1} | options)

    simulate.time, simulate.method = request.param
    return simulate


def test_events_fire_on_time_and_in_order(still):
    run = still()
    a, b, c, doubled = run.states[0].T
    assert (a[3], b[3], a[4], b[4]) == (7, 3, 3, 7)  # right sides see the state before
    assert list(c[[0, 9, 10, 29, 30]]) == [100, 100, 101, 102, 103]  # true at the start fires then
    assert (a[24], a[25]) == (3, 50 if still.method == "exact" else 49.6)
    assert (b[24], b[25]) == (7, 0)  # one event sets off another; a negative size becomes 0
    assert (doubled[27], doubled[28]) == (0, 6)  # a derived parameter follows
    assert run.extinction.mean_time == 25


def test_decimal_periods_meet_decimal_outputs(still):
    if still.time == "discrete":
        with pytest.raises(popdsl.InputError, match="whole steps"):
            still({"period": 0.1})
        return
    run = still({"period": 0.1}, until=0.3, every=0.1)
    assert run.times.tolist() == [0, 0.1, 0.2, 0.3]
    assert run.states[0, :, 2].tolist() == [100, 101, 102, 103]


def test_events_that_set_each_other_off_for_ever_are_an_error(still):
    with pytest.raises(popdsl.RunError, match="events fire without end at t = 0"):
        still({"restart": 1})


def test_a_threshold_is_located_within_an_ode_step():
    model = popdsl.parse(
        """time continuous
        species N = 1 { growth = 1 }
        species seen = 0
        when N > 100 { N = 1 }
        when N > 50 and N < 50.0001 { seen = seen + 1 }
        """
    )
    run = popdsl.simulate(model, until=20, every=0.1)
    assert run.mean[:, 0] == pytest.approx(np.exp(run.times % np.log(100)), rel=1e-7)
    assert run.mean[-1, 1] == 4
    sparse = popdsl.simulate(model, until=20, every=20)  # no output asks for the interpolant
    assert np.array_equal(sparse.mean[-1], run.mean[-1])


def test_a_condition_on_both_time_and_size_fires_between_jumps():
    text = "time continuous\nspecies N = 4 { death = 0 }\nwhen t > 2*N { N = 0 }"
    run = popdsl.simulate(popdsl.parse(text), method="exact", seed=1)
    assert run.extinction.mean_time == pytest.approx(8, rel=1e-14)


DERIVED = """time discrete
index p = 1 to 2
param a = 1
param K[i in p, j in p] = 2*a
species N[i in p] = 1 { next = K[i, 2] }
at 2 { a = 5 }"""


@pytest.mark.parametrize(
    ("name", "ends"), [("K[1,2]", [[7, 10], [8, 10]]), ("K", [[7, 7], [8, 8]])]
)
def test_a_derived_parameter_that_is_swept_or_sampled_does_not_follow_an_event(name, ends):
    model, options = popdsl.parse(DERIVED), {"method": "deterministic", "until": 4}
    swept = popdsl.simulate(model, sweep={name: [7, 8]}, **options)
    assert swept.states[:, 0, -1].tolist() == ends
    assert popdsl.simulate(model, sample={name: [7, 8]}, **options).states[:, -1].tolist() == ends


@pytest.mark.parametrize("observes", [False, True])
def test_a_derived_parameter_that_is_free_does_not_follow_an_event(observes):
    text = "time discrete\nparam a = 1, K = 2*a\nspecies N = 7 { next = K }\nat 2 { a = 5 }"
    model = popdsl.parse(text + "\nobserve y = normal(N, 1)" * observes)
    census = {"time": [0, 1, 2, 3, 4], "y" if observes else "N": [7, 6, 8, 6.5, 7.5]}
    fit = popdsl.fit(model, census, free="K", method="deterministic", tries=1)
    assert fit.estimates["K"].value == pytest.approx(7, abs=1e-3)
