"""The fixed text of the methods in continuous time.

Each is a function `advance`, which moves a replicate on to a given time. `$options` are its
further arguments, and `$watch` ends it early, when the condition of a `when` has changed.
`changes[kind]` is what an event of that kind adds to the sizes. `$own` and `$columns` leave out
the variables and the counts of named flows, which follow the species' sizes, and which `$lowest`
does not bound. `$before_end` and `$before_later` are the last moments before those times.
"""

GILLESPIE = '''\
def advance(t, end, sizes, values$options):
    """Gillespie's direct method (J. Phys. Chem. 81:2340, 1977), from t to the end."""
    while t < end$watch:
        rate = rates(t, sizes, values)
        wait = rng.exponential()/rate.sum()
        if wait >= end - t:
            return end, sizes
        kind = rng.choice(len(rate), p=rate/rate.sum())
        t, sizes = min(t + wait, end), sizes + changes[kind]
    return t, sizes'''

THINNING = '''\
def advance(t, end, sizes, values$options):
    """Gillespie's algorithm with thinning (Lewis and Shedler, Nav. Res. Logist. Q. 26:403, 1979).

    Events are proposed at a rate that bounds the true one over a window of time. Each is kept
    with the chance true rate/bound, so the result is exact though the rates depend on t.
    """
    window = end - t
    while t < end$watch:
        room, limit = min(window, end - t), min(t + window, end)
        bound = np.fmin(highest_rate(t, limit, sizes, values), 1e250)
        window = np.clip(4/abs(bound), window/4, 2*room)  # aims at four proposals in a window
        wait = rng.exponential()/abs(bound)
        if wait >= room:
            t = limit
            continue
        t = min(max(t + wait, np.nextafter(t, end)), limit)
        kind = np.sum(np.cumsum(rates(t, sizes, values)) <= rng.random()*bound)
        if kind < len(changes):
            sizes = sizes + changes[kind]
    return t, sizes'''

LEAP = '''\
def advance(t, end, sizes, values$options):
    """Midpoint tau-leaping (after Cao, Gillespie and Petzold, J. Chem. Phys. 124:044109, 2006)."""
    step, clock = end - t, rng.exponential()  # an exact event comes when its rate uses up the clock
    while t < end and sizes.max() <= CEILING$watch:
        rate = middle = rates(t, sizes, values)
        exact = (sizes < 50*abs(changes))$columns.any(axis=1) | (rate > 1e100)$why
        drift, turnover = (rate*~exact) @ changes, (rate*~exact) @ abs(changes)
        wait = max(clock, 0)/(rate @ exact) if rate @ exact else np.inf
        # A leap adds and removes at most 2% of a species, and ends at the next exact event.
        leap = min(step, end - t, wait, *(0.02*sizes/turnover)$own$longest)
        with suppress(ArithmeticError):  # the path need not visit the expected midpoint
            middle = rates(t + leap/2, sizes + drift*leap/2, values)
        counts, left = rng.poisson(middle*~exact*leap), clock - (middle @ exact)*leap
        if middle @ exact > 0 and (leap == wait or left <= 0):
            counts[rng.choice(len(rate), p=middle*exact/(middle @ exact))] += 1
            left += rng.exponential()
        bend = abs((middle*~exact) @ changes - drift)*leap
        allowed = 0.03*(abs(drift)*leap + 0.1*np.sqrt(turnover*leap) + 0.01)
        if (bend > allowed).any() or (sizes + counts @ changes < 0).any():
            step = leap/2  # the drift bends too much, or a size would be negative
        else:
            t, sizes, clock, step = min(t + leap, end), sizes + counts @ changes, left, 2*step
    return t, sizes'''

DIFFUSION = '''\
def advance(t, end, sizes, values$options):
    """The diffusion (chemical Langevin equation; Gillespie, J. Chem. Phys. 113:297, 2000).

    The noise is Ito's. The drift is averaged over both ends of a step, as in Heun's method.
    """
    while t < end$watch:
        later, rate = min(t + dt, end), rates(t, sizes, values)$keep_start
        expected = rate*(later - t)
        sizes = sizes + rng.normal(expected, np.sqrt(expected)) @ changes
        if (sizes < $lowest).any():
            sizes = $lifted
        else:$keep_trial
            with suppress(ArithmeticError):  # the path need not visit the uncorrected state
                bend = (rates($before_later, sizes, values) - rate) @ changes
                corrected = sizes + bend*(later - t)/2
                sizes = corrected if (corrected >= $lowest).all() else sizes$keep_line
        t = later
    return t, sizes'''

# `$events` and `$demographic` add the births, deaths and flows, if there are any.
ENVIRONMENT = '''\
def advance(t, end, sizes, values$options):
    """Steps with Ito's noise. The drift is averaged over both ends of each, as in Heun's method."""
    def drift(time, trial):
        return environment(time, trial, values)[0]$events

    while t < end$watch:
        later, slope = min(t + dt, end), drift(t, sizes)$keep_start
        noise = rng.normal(0, np.sqrt(environment(t, sizes, values)[1]))$demographic
        sizes = sizes + slope*(later - t) + noise*np.sqrt(later - t)
        if (sizes < $lowest).any():
            sizes = $lifted
        else:$keep_trial
            with suppress(ArithmeticError):  # the path need not visit the uncorrected state
                bend = drift($before_later, sizes) - slope
                corrected = sizes + bend*(later - t)/2
                sizes = corrected if (corrected >= $lowest).all() else sizes$keep_line
        t = later
    return t, sizes'''

UNDO = '''\
def undo_overshoot(sizes, rate, changes):
    """Lifts each negative size to zero by undoing events, so that conserved totals are kept."""
    for _ in range(200):
        species = sizes$own.argmin()
        if sizes[species] >= 0:
            break
        undone = (rate*changes[:, species]) @ changes  # each kind in proportion to its variance
        if sizes[species] > -1e15 and undone[species] > 0:
            sizes = sizes - sizes[species]*undone/undone[species]
        sizes[species] = 0
    sizes$own = np.maximum(sizes$own, 0)
    return sizes'''

# `$step` is ODE_STEP or ODE_WATCHED_STEP, and `$if_slow` is ODE_STIFF or ODE_SLIDING.
ODE = '''\
def advance(t, end, sizes, values$options):
    """Dormand and Prince's method of order 8, or Radau's if stiff (Hairer and Wanner 1996)."""$tidy
    def trial_derivatives(time, trial):
        with suppress(ArithmeticError):
            return derivatives(min(time, $before_end), $trial, values)
        return trial*np.nan  # makes the solver try a shorter step

    method, rtol, failures = DOP853, 1e-11, 0
    while t < end and abs(sizes).max() <= CEILING$watch:
        ${slope}derivatives(t, sizes, values)  # raises if a rate is invalid on the path itself
        atol = np.where(sizes > 0, 1e-300, 1e-18)  # a rare species is followed closely$absolute
        solver = method(trial_derivatives, t, sizes, end, rtol=rtol, atol=atol$longest)
        for _ in range(50):
$step
        else:$if_slow
        t, sizes = solver.t, np.where(solver.y < $underflow, 0, $solved)
        if solver.status == "failed":  # at zero, or at a jump in a rate: Euler's step crosses it
            if (failures := failures + 1) > 1000:
                raise ArithmeticError(f"the solver cannot get past t = {t:g}")
            later, slope = min(t + 1e-12*max(abs(t), abs(end)), end), derivatives(t, sizes, values)
            t, sizes = later, np.maximum(sizes + (later - t)*slope, $lowest)
    return t, sizes'''

# Radau's linear algebra mixes the states, and a trace of a species can switch a flow on.
ODE_TIDY = {
    "tidy": '''
    def tidy(trial):
        """Rounding in the solver must not bring an empty species to life."""
        return np.where((sizes == 0) & (slope == 0) & (abs(trial) < 1e-30), 0, trial)
''',
    "slope": "slope = ",
    "trial": "tidy(trial)",
    "solved": "tidy(solver.y)",
    "change": "change[0], tidy(change[1])",
}
ODE_ALONE = {"tidy": "", "slope": "", "trial": "trial", "solved": "solver.y", "change": "change"}

ODE_ABSOLUTE = """
        atol[len(SPECIES):] = 1e-3*rtol  # the other states may pass through zero"""

ODE_STIFF = """
            method, rtol = Radau, 1e-8  # so many steps suggest a stiff model"""

ODE_SLIDING = """
            crawls = solver.t - t < 2e-3*(end - t)
            if crawls and method is Radau:
                method, rtol = RK23, 1e-4  # the path may slide along a threshold in a rate
            elif crawls or rtol < 1e-8:
                method, rtol = Radau, 1e-8  # so many steps suggest a stiff model"""

ODE_WATCHED_STEP = """\
            solver.step()$keep_step
            if solver.status == "failed":
                break
            if change := first_change(solver.dense_output(), values, unchanged):
                return $change
            if solver.status == "finished" or (solver.y < $lowest).any():
                break"""

ODE_STEP = """\
            solver.step()$keep_step
            if solver.status != "running" or (solver.y < $lowest).any():
                break"""

FIRST_CHANGE = '''\
def first_change(step, values, unchanged):
    """The time and the sizes at which a condition first changes within a step, if one does."""
    def at(share):
        time = step.t if share == 1 else step.t_old + share*(step.t - step.t_old)
        return time, np.maximum(step(time), $lowest)

    # A path may cross a threshold and come back, so each closest approach is looked at too.
    shares = [0, 0.25, 0.5, 0.75, 1]
    seen = np.array([margins(*at(share), values) for share in shares])
    for near in np.flatnonzero(abs(seen).min(axis=0) < np.ptp(seen, axis=0)):
        def distance(share):
            return np.sign(seen[0, near])*margins(*at(share), values)[near]
        shares.append(minimize_scalar(distance, bounds=(0, 1)).x)
    early = 0
    for late in sorted(shares)[1:]:
        if not unchanged(*at(late)):
            for _ in range(60):  # bisection
                middle = (early + late)/2
                early, late = (middle, late) if unchanged(*at(middle)) else (early, middle)
            return at(late)
        early = late'''

SPARE_EMPTY_SPECIES = '''\
def spare_empty_species(sizes, change, flows, changes):
    """Slows the flows out of an empty species, so that they take only what it is fed."""
    for _ in range(len(sizes)**2 + 100):  # slowing a flow may leave another species short
        if not (short := (sizes <= $lowest) & (change < 0)).any():
            break
        species = short.argmax()
        drain = np.minimum(flows*changes[:, species], 0)
        cut = np.where(drain < 0, flows*min(1, abs(change[species]/drain.sum())), 0)
        flows, change = flows - cut, change - cut @ changes
        change[species] = 0
    return change'''

NEXT_SWITCH = '''\
def next_switch(t, end, sizes, values):
    """The first time before the end at which a test on t changes its answer."""
    reach = end - t
    while t < end:
        later = min(t + reach, end)
        if not any(low < high for low, high in switches(t, later, sizes, values)):
            t, reach = later, 2*reach
        elif t < t + (later - t)/2 < later:
            reach = (later - t)/2
        else:
            return later
    return end'''


# In discrete time. `$entering` and `$leaving` are the numbers that take each flow.
MOVE = '''\
def move(t, sizes, values$options):
    """$purpose"""
    ways_out, staying, arriving = {}, sizes.copy(), np.zeros(len(sizes))
    for source, *way in flows(t, sizes, values):
        ways_out.setdefault(source, []).append(way)
    for source, ways in ways_out.items():
        targets, rate = [way[0] for way in ways], np.array([way[1] for way in ways], float)
        if source is None:
            counts = $entering
        else:
            size = sizes[source]
            rate = np.where(np.isnan(rate) & (size == 0), 0, rate)
            if not (rate.min() >= -$rounding*size and rate.clip(0).sum() <= size + $rounding*size):
                raise ArithmeticError(
                    f"at t = {t:g} the flows out of {SPECIES[source]} are negative, or exceed it"
                )
            chances = rate.clip(0)/max(size, rate.clip(0).sum(), 1e-300)
            counts = $leaving
            staying[source] = $staying
        for places, count in zip(targets, counts):
            np.add.at(arriving, places, count)
    return staying + arriving'''

MOVE_DRAWN = {
    "purpose": "The flows act together. Those out of one species are a single multinomial draw.",
    "entering": "rng.poisson(np.minimum(rate, 1e18))",
    "leaving": "rng.multinomial(int(size), [*chances, 0])[:-1]  # the last are those that stay",
    "staying": "size - counts.sum()",
}

MOVE_EXPECTED = {
    "purpose": "The flows act together, and each takes its expected number.",
    "entering": "rate",
    "leaving": "size*chances",
    "staying": "size - counts.sum() if chances.sum() < 1 - 1e-14 else 0",
}
