"""Every non-negative equilibrium, one set of present species at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import partial
from itertools import combinations, product
from math import prod
from typing import NamedTuple

import numpy as np
import sympy
from sympy.polys.rings import PolyElement, PolyRing

from popdsl.analysis.algebra.dynamics import Dynamics, Face
from popdsl.analysis.algebra.neighbourhood import Neighbourhood
from popdsl.analysis.algebra.precise import ZERO
from popdsl.analysis.algebra.totals import weighted
from popdsl.analysis.equilibria.algebraic import linear_roots, polynomial_roots
from popdsl.analysis.equilibria.faces import possible_faces
from popdsl.analysis.equilibria.polynomials import Condition, conditions, has_one_sign, is_linear
from popdsl.analysis.equilibria.search import System, same_root
from popdsl.analysis.equilibria.univariate import Root
from popdsl.analysis.reproduction.infection import Uninfected
from popdsl.model.budget import Budget

MOST_SPECIES_IN_FULL = 10
MOST_SPECIES_IN_ALGEBRA = 30
MOST_ROOTS_PER_SET = 50
_MOST_HARD_SETS = 64
_MOST_BRANCH_SYSTEMS = 256
_CALLS_IN_ALL = 8_000_000
_CALLS_PER_TASK = 1_000_000


class Found(NamedTuple):
    state: Root
    freedom: int  # the dimension of the continuum of equilibria that it stands for, or 0


@dataclass
class Survey:
    """The equilibria, and how each set of species was dealt with."""

    found: list[Found] = field(default_factory=list)
    proven: list[Face] = field(default_factory=list)
    searched: list[Face] = field(default_factory=list)
    over_budget: list[Face] = field(default_factory=list)  # searched, though polynomial
    cut_short: list[Face] = field(default_factory=list)  # had more roots than are kept
    ruled_out: int = 0  # how many more sets leave out a species that they feed
    effort: int = 0  # the Python calls that exact algebra took
    followed: bool = False  # the roots were continued from other values, not solved for


def survey(
    dynamics: Dynamics,
    starts: Sequence[float],
    species: int | None = None,
    free: Uninfected | None = None,
) -> Survey:
    """Any unknowns after so many `species` are always above zero. Use it inside `digits`.

    The species of an epidemic's `free` state are examined, however many the other sets are.
    """
    return _Surveyor(dynamics, starts, len(starts) if species is None else species, free).run()


class _Surveyor:
    def __init__(
        self, dynamics: Dynamics, starts: Sequence[float], species: int, free: Uninfected | None
    ) -> None:
        self._free, self._given = free, np.array(starts)
        self._dynamics = dynamics
        self._count = len(dynamics.sizes)
        self._species, self._always = species, tuple(range(species, self._count))
        self._starts = np.array([start or 1.0 for start in starts])
        self._cache = dynamics.cache
        self._ring = self._ring_of(tuple(range(self._count)))
        self._budget = Budget(_CALLS_IN_ALL)
        self._known: dict[sympy.Expr, list[Condition] | None] = {}
        self._hard_sets = 0
        self._assembled: dict[Face, np.ndarray] = {}
        self._survey = Survey()

    def run(self) -> Survey:
        for face in dict.fromkeys([(), self._free_face(), *self._faces()]):
            self._examine(face + self._always)
        done = self._survey
        done.effort = _CALLS_IN_ALL - self._budget.left
        for faces in (done.proven, done.searched, done.over_budget, done.cut_short):
            faces[:] = map(self._of_species, faces)
        return done

    def _free_face(self) -> Face:
        """Those present without the infection, and all that they feed."""
        face: Face = ()
        grown = tuple(np.flatnonzero(self._free.state).tolist()) if self._free else ()
        while grown != face:
            face, dynamics = grown, self._dynamics
            fed = (i for i in dynamics.wholes.keys() - face if dynamics.inflow(i, face).is_positive)
            grown = tuple(sorted((*face, *fed)))
        return face

    def _nearest_start(self, face: Face) -> np.ndarray:
        """Without an epidemic's first cases: they are susceptible, or else in the empty classes."""
        places = list(face)
        if self._free is None or self._free.infected[places].any():
            return self._starts[places]
        if (sizes := self._free.state[places]).all():
            return sizes
        cases = self._given[self._free.infected].sum() / (sizes == 0).sum()
        return np.where(sizes > 0, self._given[places], cases or 1.0)

    def _of_species(self, face: Face) -> Face:
        return tuple(place for place in face if place < self._species)

    def _faces(self) -> list[Face]:
        """The most telling sets come first, as a large model does not get them all."""
        if (possible := possible_faces(self._dynamics, 2**MOST_SPECIES_IN_FULL)) is not None:
            possible = [self._of_species(face) for face in possible if {*self._always} <= {*face}]
            self._survey.ruled_out = 2**self._species - len({(), *possible})
            return [face for face in possible if face]
        everyone = tuple(range(self._species))
        faces = [everyone]
        if 2**self._species > _MOST_HARD_SETS:
            state = System(self._dynamics.growths, self._dynamics.sizes).assemble(self._starts)
            community = tuple(np.flatnonzero(state).tolist())
            self._assembled[community] = state[state > 0]
            faces.insert(0, self._of_species(community))
        counts: list[int] = []
        if 0 < self._species <= MOST_SPECIES_IN_ALGEBRA:
            counts += [1, self._species - 1]
        if self._species <= MOST_SPECIES_IN_FULL:
            counts += range(2, self._species - 1)
        faces += [face for count in counts for face in combinations(everyone, count)]
        return [face for face in dict.fromkeys(faces) if face]

    def _examine(self, face: Face) -> None:
        absent = [place for place in self._dynamics.wholes if place not in face]
        inflows = [self._dynamics.inflow(place, face) for place in absent]
        if any(self._dynamics.totals_on(face)[1]) or any(inflow.is_positive for inflow in inflows):
            self._survey.proven.append(face)
            return
        if not face:
            self._survey.proven.append(face)
            origin = (ZERO,) * self._count
            self._survey.found += [Found(origin, 0)] * self._stays(origin)
            return
        options = self._options(face) if self._count <= MOST_SPECIES_IN_ALGEBRA else None
        if options is not None and not all(options):
            self._survey.proven.append(face)
            return
        if options is None or not all(is_linear(c.zero) for option in options for c in option):
            self._hard_sets += 1
            if self._hard_sets > _MOST_HARD_SETS:
                return
        roots, isolated, proven = self._solve(face, options)
        # One point cannot stand for a continuum along which an inflow may come and go.
        proven &= isolated or all(inflow.is_nonpositive for inflow in inflows)
        if roots or not proven:
            self._record(face, roots, isolated, proven)
        (self._survey.proven if proven else self._survey.searched).append(face)

    def _record(self, face: Face, candidates: list[Root], isolated: bool, proven: bool) -> None:
        system, lookup = self._system(face), self._cache.lookup
        starts = self._nearest_start(face)
        if not isolated:  # the start stands for a continuum that it lies on
            polished = (system.polish(starts), *map(system.polish, candidates))
            candidates = [root for root in polished if root]
        if not proven:
            if face in self._assembled and (root := system.polish(self._assembled[face])):
                candidates = [*candidates, root]
            if self._free and (root := system.polish(starts)):
                candidates = [root, *candidates]
            search = partial(system.search, starts)
            candidates = [*candidates, *lookup(("search", system, tuple(starts)), search)]
        kept: list[Found] = []
        # The end of a line, where a rate switches, is a poor point to stand for it.
        checks = {r: lookup(("check", system, r), partial(system.check, r)) for r in candidates}
        for root in sorted(checks, key=lambda root: checks[root].on_edge):
            if not checks[root].holds or any(same_root(root, other.state) for other in kept):
                continue
            if not self._stays(self._widened(face, root)):
                continue
            freedom = 0 if isolated and proven else system.freedom(root)
            if not freedom or all(freedom != other.freedom for other in kept):
                kept.append(Found(root, freedom))
        if len(kept) > MOST_ROOTS_PER_SET:
            self._survey.cut_short.append(face)
        for root, freedom in sorted(kept)[:MOST_ROOTS_PER_SET]:
            self._survey.found.append(Found(self._widened(face, root), freedom))

    def _widened(self, face: Face, root: Root) -> Root:
        present = dict(zip(face, root, strict=True))
        return tuple(present.get(place, ZERO) for place in range(self._count))

    def _stays(self, state: Root) -> bool:
        """Whether nothing feeds an absent species, and those that totals stood in for are still."""
        dynamics = self._dynamics
        if not dynamics.wholes:
            return True
        around = Neighbourhood(dynamics.sizes, state)
        inflows = [around.value(whole) for i, whole in dynamics.wholes.items() if not state[i]]
        if any(inflow > 0 for inflow in inflows):
            return False
        if not (dynamics.totals and any(inflows)):
            return True
        return not any(around.value(dynamics.growths[i]) for i, size in enumerate(state) if size)

    def _totals(self, face: Face) -> dict[int, sympy.Expr]:
        """Each conserved total makes one growth's equation redundant, and takes its place."""
        solved = self._dynamics.totals_on(face)[0].items()
        return {
            i: weighted(weights, self._dynamics.sizes) - value for i, (weights, value) in solved
        }

    def _solve(
        self, face: Face, options: list[list[Condition]] | None
    ) -> tuple[list[Root], bool, bool]:
        """Candidates; whether each is isolated; whether no root can be missing."""
        if options is None or prod(map(len, options)) > _MOST_BRANCH_SYSTEMS:
            return [], True, False
        roots: list[Root] = []
        isolated = proven = True
        for system in product(*options):
            equations = [condition.zero for condition in system]
            rounded = any(condition.rounded for condition in system)
            if all(map(is_linear, equations)):
                solve = partial(linear_roots, equations, rounded)
                solved = self._cache.lookup(("linear", face, system), solve)
                found, continuum = solved or (None, False)
                if found and continuum:
                    isolated = False
                    proven &= prod(map(len, options)) == 1 and self._stands(face, found[0])
            else:
                divisors = [condition.divisor for condition in system]
                work = partial(polynomial_roots, equations, divisors)
                allowed = max(0, self._budget.left - _CALLS_PER_TASK)
                key = "roots", face, system
                found = self._cache.attempt(key, work, self._budget, _CALLS_PER_TASK)
                if found is None and self._budget.left <= allowed:
                    self._survey.over_budget.append(face)
                    return roots, isolated, False
            proven &= found is not None
            # A rounded constant can lift a root that has just met the boundary off it.
            roots += [r for r in found or () if not rounded or min(r) > Decimal("1e-25")]
        return roots, isolated, proven

    def _stands(self, face: Face, point: Root) -> bool:
        """Whether a point of a linear continuum is a root of the rates, which may branch."""
        system = self._system(face)
        root = system.polish(point)
        return root is not None and not system.check(root).on_edge

    def _system(self, face: Face) -> System:
        growths = dict(zip(face, self._dynamics.growths_on(face), strict=True))
        equations = tuple((growths | self._totals(face)).values())
        sizes = [self._dynamics.sizes[place] for place in face]
        return self._cache.lookup(("system", face, equations), partial(System, equations, sizes))

    def _ring_of(self, face: Face) -> PolyRing:
        sizes = [self._dynamics.sizes[place] for place in face]
        return self._cache.lookup(("ring", face), partial(PolyRing, sizes, sympy.QQ))

    def _options(self, face: Face) -> list[list[Condition]] | None:
        """For each species present, the polynomial alternatives for its growth to be zero."""
        ring = self._ring_of(face)
        options: list[list[Condition] | None] = []
        totals = self._totals(face)
        for rank, place in enumerate(face):
            equation = totals.get(place, self._dynamics.growths[place])
            option = _restricted(self._conditions(equation), face, ring)
            # It may yet be polynomial without the absent species.
            if option is None and place not in totals:
                growth = self._dynamics.growths_on(face)[rank]
                option = _restricted(self._conditions(growth), face, ring)
            if option == []:
                return [[]]
            options.append(option)
        known = [option for option in options if option is not None]
        return known if len(known) == len(face) else None

    def _conditions(self, growth: sympy.Expr) -> list[Condition] | None:
        if growth not in self._known:
            work = partial(conditions, growth, self._ring)
            key = "conditions", growth, self._count
            self._known[growth] = self._cache.attempt(key, work, self._budget, _CALLS_PER_TASK)
        return self._known[growth]


def _restricted(
    option: list[Condition] | None, face: Face, ring: PolyRing
) -> list[Condition] | None:
    """The conditions with the absent species at zero; None if that leaves 0/0."""

    def narrowed(polynomial: PolyElement) -> PolyElement:
        terms = ((tuple(m[i] for i in face), sum(m), value) for m, value in polynomial.items())
        return ring.from_dict({m: value for m, degree, value in terms if sum(m) == degree})

    if option is None:
        return None
    kept = []
    for condition in option:
        zero, divisor = narrowed(condition.zero), narrowed(condition.divisor)
        if not divisor or (condition.zero and not zero):
            return None
        if not has_one_sign(zero):
            kept.append(Condition(zero, divisor, condition.rounded))
    return kept
