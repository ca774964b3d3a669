"""The entry point of a generated module: moves the lanes on, and attends to those that ask.

A line of a template that ends in `#? a b` is kept only if the model has both features.
"""

from popdsl.codegen.events import conditions
from popdsl.codegen.function import Function
from popdsl.codegen.layout import Layout
from popdsl.model.expressions import symbol
from popdsl.model.singularities import with_limits

_DISCRETE = '''\
@entry_point
def run(job, memory, stiff):
    """Runs the job's replicates in lanes, which are all in step unless they are staggered."""
    block, replicates = as_block(memory), job.endings.shape[1]
    staggered = is_staggered(job)  #? plain_outputs
    staggered = False  #? outputs_draw
    loaded, lanes, output, alerted = 0, 0, 0, False
    while (lanes > 0 or loaded < replicates) and not job.halted[0]:
        lane = next_alert(block, lanes) if alerted else -1
        while lane >= 0:
            block[ALERT, lane] = 0.0
            if block[FAULT, lane] == 0:  #? events
                fire_events(block, lane)  #? events
            block[BARRIER, lane] = math.inf  #? no_events
            block[HORIZON, lane] = block[BARRIER, lane]
            over = is_over(block, lane, job)
            if over and block[FAULT, lane] == 0:  #? outputs_draw
                draw(block, lane, lane + 1)  #? outputs_draw
            if over or staggered:  #? outputs
                report(block, SIZE, lane, lane + 1)  #? outputs
            if over or (staggered and not carry_on(block, lane, job)):
                held_from = int(block[NEXT_OUTPUT, lane]) if staggered else output
                retire(block, lane, job, held_from)
                if staggered and loaded < replicates:
                    load(block, lane, job, loaded)
                    draw(block, lane, lane + 1)  #? events_draw
                    loaded += 1
                    continue
                lanes = close_gap(block, lane, lanes, job)
            lane = next_alert(block, lane)
        if lanes == 0:
            lanes = min(replicates - loaded, LANES)
            for lane in range(lanes):
                load(block, lane, job, loaded + lane)
            draw(block, 0, lanes)  #? events_draw
            loaded, output, alerted = loaded + lanes, 0, lanes > 0
            continue
        draw(block, 0, lanes)  #? outputs_draw
        if not staggered and block[TIME, 0] >= job.times[output]:
            report(block, SIZE, 0, lanes)  #? outputs
            record_all(block, lanes, job, output)
            output += 1
            while lanes > 0 and output == job.times.size:
                lanes -= 1
                retire(block, lanes, job, output)
        if lanes > 0:
            draw(block, 0, lanes)  #? only_steps_draw
            alerted = advance(block, lanes)
            alerted |= watch(block, SIZE, 0, lanes)  #? whens
'''

_CONTINUOUS = '''\
@entry_point
def run(job, memory, stiff):
    """Runs the job's replicates, a block of lanes at a time, each lane on its own clock."""
    block = as_block(memory)
    for first in range(0, job.endings.shape[1], LANES):
        lanes, alerted = min(job.endings.shape[1] - first, LANES), True
        for lane in range(lanes):
            load(block, lane, job, first + lane)
        while not job.halted[0]:
            lane = next_alert(block, lanes) if alerted else -1
            while lane >= 0:
                if stiff is None and block[ATTEMPTS, lane] >= REVIEW_INTERVAL:  #? ode
                    measure_stability(block, lane, TRIAL, SPECIES)  #? ode
                review(block, lane, TRIAL, SPECIES)  #? ode
                if block[FAULT, lane] == 0:
                    find_event(block, lane, stiff)  #? ode whens
                    while passed_output(block, lane, job):
                        time = job.times[int(block[NEXT_OUTPUT, lane])]
                        interpolate(block, lane, time, stiff)  #? ode
                        interpolate_jump(block, lane, TRIAL, SPECIES, time)  #? jumps
                        interpolate_linearly(block, lane, TRIAL, SPECIES, time)  #? diffusion
                        report(block, TRIAL, lane, lane + 1, time)  #? outputs
                        record(block, lane, job, TRIAL)
                    fire_events(block, lane)  #? events
                    block[BARRIER, lane] = block[END]  #? no_events
                    report(block, SIZE, lane, lane + 1, shown_time(block, lane, job))  #? outputs
                if is_over(block, lane, job) or not carry_on(block, lane, job):
                    retire(block, lane, job, int(block[NEXT_OUTPUT, lane]))
                    lanes = close_gap(block, lane, lanes, job)
                lane = next_alert(block, lane)
            if lanes == 0:
                break
            alerted = advance(block, lanes, alerted, stiff)  #? ode
            alerted = advance(block, lanes)  #? random
            alerted |= watch(block, SIZE, 0, lanes)  #? random whens
'''

_STEPPERS = {
    "deterministic": {"ode"},
    "normal": {"diffusion", "random"},
    "exact": {"jumps", "random"},
    "leap": {"jumps", "random"},
}


def driver_functions(layout: Layout, has_events: bool) -> list[str]:
    model = layout.model
    features = {"events" if has_events else "no_events", *_STEPPERS[layout.method]}
    features |= {"whens"} if conditions(layout) else set()
    features |= {"outputs"} if model.outputs else set()
    if layout.uses_draws(map(symbol, model.outputs)):
        features.add("outputs_draw")
    else:
        features |= {"plain_outputs", "only_steps_draw"} if layout.draws else {"plain_outputs"}
    in_events = [change.expression for event in model.events for change in event.assignments]
    in_events += [argument for draw in model.draws if draw.in_event for argument in draw.arguments]
    if layout.uses_draws([*conditions(layout), *in_events]):
        features.add("events_draw")
    lines = []
    for line in (_DISCRETE if model.discrete else _CONTINUOUS).splitlines():
        code, _, needs = line.partition("  #? ")
        if features >= set(needs.split()):
            lines.append(code)
    return [_report(layout)] * bool(model.outputs) + ["\n".join(lines)]


def _report(layout: Layout) -> str:
    signature = f"report(block, sizes, first, last{'' if layout.model.discrete else ', t'})"
    function = Function(layout, signature, "Computes the outputs.", "sizes", "first, last")
    function.places |= {} if layout.model.discrete else {"t": ""}
    loop = function.loop()
    lets = {let.name: let for let in layout.model.lets}
    for index, name in enumerate(layout.model.outputs):
        value = loop.code(with_limits(layout.model, lets[name].symbol))
        loop.add(f"block[OUTPUT + {index}, lane] = {value}")
    return function.render()
