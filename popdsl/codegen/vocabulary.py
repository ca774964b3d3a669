"""The names that generated code may use, and Python names for the user's own."""

import keyword
import re
import unicodedata
from collections.abc import Iterable

import sympy

_RUNTIME = {
    "solvers.affine": "jump_by_table",
    "simd.block": "as_block",
    "clock": "endless next_at next_multiple note_condition reached takes_its_turn",
    "solvers.diffusion": "begin_diffusion correct interpolate_linearly predict take_back",
    "solvers.extrapolation": "IMPLICIT_ORDER implicit_stage",
    "solvers.grazing": "along_tangent near_zero",
    "guards": "arrive clipped constant copy_state "
    "counted_flow defined is_amount is_chance move nonnegative "
    "require signed_flow total_rate where",
    "intervals": "point span_abs span_add span_cos span_divide span_exp span_floor span_less "
    "span_log span_max span_min span_multiply span_not span_power span_sin span_tanh span_where "
    "varies",
    "simd.jit": "compiled entry_point inlined",
    "solvers.jumps": "JUMPS_AT_ONCE adapt_window below interpolate_jump",
    "lanes": "carry_on close_gap is_over is_staggered load next_alert passed_output record retire "
    "shown_time",
    "solvers.leaping": "expect_count plan_leap take_leap",
    "maths": "cos exp exprel fill_logmean floor greater larger lesser "
    "log minus_log power raised "
    "sin smaller sqrt tanh",
    "solvers.networks": "jump_by_tree jump_in_lanes restack",
    "solvers.packing": "Rate pack_rates pack_terms",
    "program": "Fault Program output_times",
    "solvers.empty_species": "ration",
    "rows": "ALERT ATTEMPTS BARRIER CEILING DURATION EARLIER END FAULT HORIZON JOB "
    "NEXT_OUTPUT SIZE STEP SWITCH TIME",
    "solvers.runge_kutta": "ALL_STAGES EXPLICIT_ORDER STAGES copy_row explicit_error explicit_stage "
    "interpolate_explicitly keep_slope "
    "reuse_slope measure_stability",
    "random.samplers": "fill_binomial fill_negbinomial fill_poisson",
    "solvers.step_control": "REVIEW_INTERVAL judge next_step review",
    "random.streams": "fill_normals uniform",
    "tables": "STRIP add_changes clear move_all scale_noise weighted_sum weighted_sums",
    "tally": "record_all",
}

# What else a function that holds the user's names may mention. Rows are named in `Layout`.
_TAKEN = (
    "block lane lanes item kind strip min first last sizes into given "
    "np math range abs bool __debug__ t"
)


def import_lines(code: str) -> list[str]:
    """The imports that the code needs."""
    words = set(re.findall(r"\w+", re.sub(r'""".*?"""|#[^\n]*', "", code, flags=re.DOTALL)))
    lines = []
    for module, names in _RUNTIME.items():
        used = [name for name in names.split() if name in words]
        line = f"from popdsl.runtime.{module} import {', '.join(used)}"
        if len(line) > 100:
            line = f"from popdsl.runtime.{module} import (\n    " + ",\n    ".join(used) + ",\n)"
        if used:
            lines.append(line)
    return lines


class Names:
    """A distinct Python name for each symbol: the user's own wherever Python allows it."""

    def __init__(self, declared: Iterable[sympy.Symbol], reserved: Iterable[str]) -> None:
        self._taken = {*" ".join([_TAKEN, *_RUNTIME.values()]).split(), *reserved}
        self._names: dict[str, str] = {"t": "t"}
        self._given: set[str] = set()
        for name in sorted(declared, key=lambda name: not self._is_free(name.name)):
            self.of(name.name)

    def of(self, name: str) -> str:
        if name not in self._names:
            # Python folds identifiers, so that the micro sign and the letter mu are one name.
            folded = unicodedata.normalize("NFKC", name.strip("."))
            python = "".join(letter if f"x{letter}".isidentifier() else "_" for letter in folded)
            python = python if python.isidentifier() else f"_{python}"
            while not self._is_free(python):
                python += "_"
            self._names[name] = python
            self._taken.add(python)
            self._given.add(python)
        return self._names[name]

    def __contains__(self, python: str) -> bool:
        """Whether it is the Python name of a value."""
        return python in self._given

    def _is_free(self, python: str) -> bool:
        return python not in self._taken and not keyword.iskeyword(python)
