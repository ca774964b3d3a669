"""Which Numba this is, and how the user has set it up."""

import llvmlite
import llvmlite.binding
import numba

OLDEST_TESTED, NEWEST_TESTED = (0, 62), (0, 68)

# Numba's own cache tells processors apart, but not the other settings that shape machine code.
_SETTINGS = (
    "CPU_NAME",
    "CPU_FEATURES",
    "ENABLE_AVX",
    "OPT",
    "LOOP_VECTORIZE",
    "SLP_VECTORIZE",
    "DISABLE_INTEL_SVML",
    "BOUNDSCHECK",
    "DEBUGINFO_DEFAULT",
    "DEBUG_JIT",
    "EXTEND_VARIABLE_LIFETIMES",
)


def is_tested() -> bool:
    """Whether popdsl's tests have passed on this Numba, or on an older and a newer one."""
    return OLDEST_TESTED <= numba.version_info.short <= NEWEST_TESTED


def is_switched_off() -> bool:
    return bool(numba.config.DISABLE_JIT)


def fingerprint() -> str:
    """Differs wherever the same source could compile to other machine code."""
    settings = [getattr(numba.config, name, None) for name in _SETTINGS]
    return repr((numba.__version__, llvmlite.__version__, _processor(), settings))


def _processor() -> tuple[str, str]:
    """A virtual machine may hide some features of the processor that it names."""
    try:
        features = llvmlite.binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every system
        features = ""
    return llvmlite.binding.get_host_cpu_name(), features
