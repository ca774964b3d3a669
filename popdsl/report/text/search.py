"""How the maximum of a state-space model's likelihood was found."""

from collections.abc import Iterator

from popdsl.inference.state_space.results import StateSpaceFit
from popdsl.report.text.layout import number
from popdsl.report.words.phrases import listed

_MOST_NAMES = 8


def search_sentences(fit: StateSpaceFit) -> Iterator[str]:
    search, filtered = fit.search, fit.filtered
    starts = f"{search['starts']} starting point" + "s" * (search["starts"] != 1)
    source = "profiles" if search["intervals"] == "profile" else "curvature"
    if not filtered.particles:
        yield f"{search['agreeing']} of {starts} led to this fit."
        if search["intervals"]:
            yield f"The intervals come from the likelihood's {source}."
        return
    kalman = ", one of them the Kalman filter's estimate" * search["kalman_guess"]
    first, last = search["random_walk"]
    yield (
        f"Iterated filtering, seed {fit.seed}: {starts}{kalman}, and {search['iterations']} passes "
        f"of {search['iteration_particles']:,} particles. The random walk cooled from an sd of "
        f"{first:g} a pass to {last:g} or less, on {_scales(search['scales'])}."
    )
    yield (
        f"Then {search['filters']:,} filters mapped the likelihood near its maximum, the last with "
        f"{search['particles']:,} particles and an sd of {number(search['filter_sd'], 2)}."
    )
    if search["intervals"]:
        sd = search.get("limit_sd")
        fall = f": the fall at an end has a sampling sd of up to {sd:.2f}" if sd else ""
        yield (
            f"The intervals come from that map's {source}, and are rough{fall}. The standard "
            "errors are rougher, and along a curved ridge they can be much too small."
        )
    known = ((search["sampling_errors"][name], each.se) for name, each in fit.estimates.items())
    if shares := [error / se for error, se in known if se]:
        yield (
            f"The least precise estimate has a sampling sd of about {max(shares):.0%} of its "
            "standard error."
        )
    count = f"{filtered.replicates} fresh filter" + "s" * (filtered.replicates > 1)
    yield f"The log-likelihood is from {count} of {filtered.particles:,} particles at the estimate."


def _scales(scales: dict[str, str]) -> str:
    kinds = {kind: [name for name in scales if scales[name] == kind] for kind in scales.values()}
    if len(kinds) == 1 or len(scales) > _MOST_NAMES:
        return f"the {listed([*kinds])} scale" + "s" * (len(kinds) > 1)
    return ", and ".join(f"the {kind} scale for {listed(names)}" for kind, names in kinds.items())
