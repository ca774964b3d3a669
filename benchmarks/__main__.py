"""The command: `python -m benchmarks [WORKLOAD...] [--quick] [--markdown]`."""

import argparse
import os
import sys
from importlib import import_module

# Each names a function that takes the effort and yields comparisons.
WORKLOADS = {
    "map": "maps.final_state",
    "map-extinction": "maps.extinction",
    "map-summaries": "maps.summaries",
    "map-exact": "maps.exact",
    "jump": "jumps.replicates",
    "jump-long": "jumps.one_long",
    "ode": "odes.mice",
    "threads": "threads.two_against_one",
    "community-map": "communities.under_map",
    "community-jump": "communities.under_jump",
    "community-ode": "communities.under_ode",
    "filter": "filters.ricker",
    "ring": "structured.ring",
    "ring-startup": "structured.ring_startup",
    "stages": "structured.stages",
    "groups": "structured.groups",
    "delay": "delays.mackey_glass",
    "analyze-sweep": "analyses.sweep",
    "table": "analyses.table",
    "chain": "analyses.chain",
    "startup": "startup.processes",
}


def hold_libraries_to_one_thread() -> None:
    """Libraries read these as they load, so this must come before any import of them."""
    for library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    os.environ["VECLIB_MAXIMUM_THREADS"] = os.environ["PJRT_NPROC"] = "1"
    os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"
    os.environ["JAX_PLATFORMS"] = "cpu"


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks", description="popdsl beside its peers.")
    parser.add_argument("workloads", nargs="*", metavar="WORKLOAD", help=", ".join(WORKLOADS))
    parser.add_argument("--quick", action="store_true", help="a tenth of the work, in one round")
    parser.add_argument("--markdown", action="store_true", help="tables for docs/performance.md")
    options = parser.parse_args()
    for name in options.workloads:
        if name not in WORKLOADS:
            parser.error(f"there is no workload {name!r}; choose from {', '.join(WORKLOADS)}")

    hold_libraries_to_one_thread()
    from benchmarks import harness, report

    effort = harness.QUICK if options.quick else harness.FULL
    progress = sys.stderr if options.markdown else sys.stdout
    comparisons = []
    for name in options.workloads or WORKLOADS:
        module, function = WORKLOADS[name].split(".")
        for comparison in getattr(import_module(f"benchmarks.{module}"), function)(effort):
            print(report.plain(comparison), end="\n\n", file=progress, flush=True)
            comparisons.append(comparison)
    print(report.tally(comparisons), file=progress)
    if options.markdown:
        print(report.markdown(comparisons, effort))
    return 0 if all(comparison.agreed for comparison in comparisons) else 1


if __name__ == "__main__":
    sys.exit(main())
