"""The small functions that a plain module may hold. It gets only those that it calls."""

from collections.abc import Iterable

from popdsl.model.distributions import DISTRIBUTIONS

_CHECKS = {
    "nonnegative": '''\
def nonnegative(rate, line, matters=True):
    """Refuses a negative or undefined rate. An infinite one becomes merely enormous."""
    if matters and not rate >= -1e-10:
        raise ArithmeticError(f"line {line} of the spec gives {rate}, which is not zero or more")
    return min(rate, 1e200) if rate > 0 else 0''',
    "defined": '''\
def defined(value, line, matters=True):
    """Refuses an undefined value. An infinite one becomes merely enormous."""
    if matters and np.isnan(value):
        raise ArithmeticError(f"line {line} of the spec gives no number")
    return min(max(value, -1e200), 1e200) if matters or np.isfinite(value) else 0''',
    "finite": """\
def finite(value, line):
    if not np.isfinite(value):
        raise ArithmeticError(f"line {line} of the spec gives {value}, which is not finite")
    return value""",
}

_CLOCK = {
    "reached": '''\
def reached(t, time):
    """Allows for rounding, so that three times 0.1 meets 0.3."""
    return t + 1e-14*abs(t) >= time''',
    "next_at": """\
def next_at(t, time):
    return np.inf if reached(t, time) else time""",
    "next_multiple": '''\
def next_multiple(t, period):
    """The first positive multiple of the period that is still to come."""
    count = max(1, np.floor(t/period) + 1)
    return (count + reached(t, count*period))*period if period > 0 else np.inf''',
}

# Interval arithmetic. A span is (lowest, highest), and a condition's ends are each 0 or 1.
_SPANS = {
    "point": """\
def point(value):
    return value, value""",
    "hull": '''\
def hull(corners):
    """An undefined corner is zero times infinity."""
    corners = np.where(np.isnan(corners), 0, corners)
    return corners.min(), corners.max()''',
    "span_add": """\
def span_add(a, b):
    return a[0] + b[0], a[1] + b[1]""",
    "span_neg": """\
def span_neg(a):
    return -a[1], -a[0]""",
    "span_multiply": """\
def span_multiply(a, b):
    return hull(np.outer(a, b))""",
    "span_divide": """\
def span_divide(a, b):
    if b[0] < 0 <= b[1]:
        return -np.inf, np.inf
    return hull(np.divide.outer(a, np.add(b, 0.0)))  # adding zero turns -0.0 into 0.0""",
    "span_power": """\
def span_power(a, b):
    crosses_zero = a[0] < 0 <= a[1]
    if crosses_zero and b[0] < 0:
        return -np.inf, np.inf
    bases = np.add([*a, 0] if crosses_zero else a, 0.0)
    if a[0] < 0 and b[0] < b[1]:  # as in (-1)^floor(t), which takes either sign
        highest = hull(np.power.outer(abs(bases), b))[1]
        return -highest, highest
    return hull(np.power.outer(bases, b))""",
    "span_increasing": """\
def span_increasing(function, a):
    return function(a[0]), function(a[1])""",
    "span_log": """\
def span_log(a):
    return np.log(max(a[0], 0)), np.log(max(a[1], 0))""",
    "span_abs": """\
def span_abs(a):
    return max(0, a[0], -a[1]), max(-a[0], a[1])""",
    "span_wave": '''\
def span_wave(wave, crest, a):
    """The values at the ends bound a wave, unless a trough or a crest lies between them."""
    turns, ends = (np.array(a) - crest)/(2*np.pi), wave(a)
    has_trough, has_crest = np.ptp(np.floor(turns + 0.5)), np.ptp(np.floor(turns))
    return -1 if has_trough else ends.min(), 1 if has_crest else ends.max()''',
    "span_sin": """\
def span_sin(a):
    return span_wave(np.sin, np.pi/2, a)""",
    "span_cos": """\
def span_cos(a):
    return span_wave(np.cos, 0, a)""",
    "span_min": """\
def span_min(a, b):
    return np.minimum(a, b)""",
    "span_max": """\
def span_max(a, b):
    return np.maximum(a, b)""",
    "span_less": """\
def span_less(a, b):
    return int(a[1] < b[0]), int(a[0] < b[1])""",
    "span_not": """\
def span_not(a):
    return 1 - a[1], 1 - a[0]""",
    "span_where": """\
def span_where(test, a, b):
    return a if test[0] else b if not test[1] else (min(a[0], b[0]), max(a[1], b[1]))""",
    "span_sum_over": """\
def span_sum_over(spans):
    return np.sum([(0, 0), *spans], axis=0)""",
    "span_min_over": """\
def span_min_over(spans):
    return np.min([(np.inf, np.inf), *spans], axis=0)""",
    "span_max_over": """\
def span_max_over(spans):
    return np.max([(-np.inf, -np.inf), *spans], axis=0)""",
    "varies": """\
def varies(a):
    return a[0] < a[1]""",
    "span_unless": '''\
def span_unless(is_unknown, a):
    """Nothing bounds an element while its subscript may change."""
    return (-np.inf, np.inf) if is_unknown else a''',
    "span_total_rate": '''\
def span_total_rate(size, rate):
    """Zero at a size of zero, even where the rate is undefined."""
    return span_multiply(size, np.fmin(rate, 1e200))''',
}

_SAMPLERS = {
    name: row.numpy_helper.rstrip() for name, row in DISTRIBUTIONS.items() if row.numpy_helper
}
_ARRAYS = {
    "elements": '''\
def elements(*names):
    """Such as "N[adult,north]", the last index varying fastest."""
    return [
        f"{name}[{','.join(map(str, members))}]" if members else name
        for name in names for members in product(*INDICES.get(name, []))
    ]''',
    "shape_of": """\
def shape_of(name):
    return tuple(len(index) for index in INDICES.get(name, []))""",
    "chosen": '''\
def chosen(name, stated, given):
    """The value that the spec states, unless all of it or some of its elements are given."""
    value = given.get(name, stated)
    if np.shape(value) not in [(), shape_of(name)]:
        raise ValueError(f"{name} takes one number, or an array of shape {shape_of(name)}")
    value = np.full(shape_of(name), value, float)
    for element in (key for key in given if key.startswith(f"{name}[")):
        known = [each.replace(", ", ",") for each in elements(name)]
        if element.replace(", ", ",") not in known:
            raise KeyError(f"the model has no {element}")
        value.flat[known.index(element.replace(", ", ","))] = given[element]
    return value[()]''',
    "by_element": '''\
def by_element(given):
    """Shares out each array among its elements. One number may stand for them all."""
    found = {}
    for name in sorted(given, key=lambda name: name not in ARRAYS):
        own = ARRAYS.get(name, [name])
        found.update(zip(own, np.broadcast_to(np.ravel(given[name]), len(own))))
    return found''',
    "unpack": '''\
def unpack(sizes):
    """Yields each array of the STATE. To change one of its elements is to change the sizes."""
    for shape in map(shape_of, STATE):
        own, sizes = sizes[:prod(shape)], sizes[prod(shape):]
        yield own.reshape(shape + own.shape[1:]) if shape else own[0]''',
    "pack": '''\
def pack(*arrays):
    """All their elements in one row."""
    return np.concatenate(arrays, axis=None, dtype=float)''',
    "position": '''\
def position(subscript, index, line):
    """Refuses a subscript that is no position in its index."""
    if not (0 <= subscript < len(index) and subscript % 1 == 0):
        raise ArithmeticError(f"line {line} of the spec has a subscript outside its index")
    return int(subscript)''',
    "nearest": '''\
def nearest(subscript, index):
    """A span covers both arms of a choice, so its subscripts are held within the index."""
    return int(np.fmin(np.fmax(subscript, 0), len(index) - 1))''',
}
_INPUTS = {
    "recorded": '''\
def recorded(name, element, t, onward=False):
    """An input's value. `onward` says that it must last for the step that begins at t."""
    (is_linear, end, (times, *series)), slack = INPUTS[name], 1e-14*abs(t)
    if not times[0] - slack <= t <= end + slack or (onward and not is_linear and t >= end - slack):
        raise ValueError(f"the input {name} covers t = {times[0]:g} to {end:g}, and not {t:g}")
    own, row = series[int(element)], np.searchsorted(times[1:], t + slack, "right")
    return np.interp(t, times, own) if is_linear else own[row]''',
    "next_row": """\
def next_row(name, t, lag):
    return min((times := INPUTS[name][2][0] + lag)[times > t + 1e-14*abs(t)], default=np.inf)""",
    "span_recorded": '''\
def span_recorded(name, element, time):
    """Its values at both ends bound an input, with those of the rows between."""
    times, *series = INPUTS[name][2]
    between = series[int(element[0])][(time[0] < times) & (times < time[1])]
    return hull([*between, *(recorded(name, element[0], end) for end in time)])''',
}
HELPERS = _ARRAYS | _CHECKS | _SAMPLERS | _INPUTS | _CLOCK | _SPANS

_CALLS = {
    "chosen": ["shape_of", "elements"],
    "unpack": ["shape_of"],
    "span_recorded": ["recorded", "hull"],
    "next_at": ["reached"],
    "next_multiple": ["reached"],
    "span_multiply": ["hull"],
    "span_divide": ["hull"],
    "span_power": ["hull"],
    "span_sin": ["span_wave"],
    "span_cos": ["span_wave"],
    "span_total_rate": ["span_multiply", "hull"],
}

IMPORTS = {
    "bisect": "from bisect import bisect",
    "suppress": "from contextlib import suppress",
    "deepcopy": "from copy import deepcopy",
    "Fraction": "from fractions import Fraction",
    "product": "from itertools import product",
    "prod": "from math import prod",
    "np": "\nimport numpy as np",
    "solvers": "from scipy.integrate import DOP853, Radau",
    "sliding_solvers": "from scipy.integrate import DOP853, RK23, Radau",
    "minimize_scalar": "from scipy.optimize import minimize_scalar",
    "exprel": "from scipy.special import exprel",
}


def helpers(used: Iterable[str]) -> list[str]:
    needed = {name for direct in used for name in (direct, *_CALLS.get(direct, ()))}
    return [source for name, source in HELPERS.items() if name in needed]
