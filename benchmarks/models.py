"""The models as the peers see them, written independently of popdsl's generated code."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import popdsl

Reaction = tuple[float, list[str], list[str]]  # mass action: constant, reactants, products


def clan_excess(multiplier: Any, birth: Any, xp: Any = np) -> Any:
    """Kendall's g. `xp` is NumPy or its JAX twin."""
    gain = multiplier - 1
    return birth * xp.where(gain == 0, 1, gain / xp.log(multiplier))


def normal_step(size: Any, multiplier: Any, birth: Any, noise: Any, xp: Any = np) -> Any:
    mean = multiplier * size
    variance = mean * (1 + 2 * clan_excess(multiplier, birth, xp) - multiplier)
    return xp.maximum(xp.rint(mean + xp.sqrt(variance) * noise), 0)


@dataclass(frozen=True)
class PredatorPrey:
    """`predator_prey`, or `refuge` at k = 1, which has the same equations."""

    model: popdsl.Model

    @property
    def start(self) -> tuple[float, float]:
        return float(self.model.starts["prey"]), float(self.model.starts["predator"])

    @property
    def births(self) -> tuple[float, float]:
        return self.model.parameters["b1"], self.model.parameters["b2"]

    def multipliers(self) -> Callable[[Any, Any], tuple[Any, Any]]:
        """A function of numbers or arrays, whose parameters a compiler may take as constants."""
        names = ("lambda1", "alpha1", "beta1", "lambda2", "alpha2")
        lambda1, alpha1, beta1, lambda2, alpha2 = (self.model.parameters[name] for name in names)
        return lambda prey, predator: (
            lambda1 / (1 + alpha1 * prey + beta1 * predator),
            lambda2 * prey / (prey + alpha2 * predator),
        )


@dataclass(frozen=True)
class Network:
    """Mass-action reactions. Two reactants of one kind meet at the constant times X (X - 1)."""

    start: dict[str, int]
    reactions: list[Reaction]


@dataclass(frozen=True)
class Community:
    """Synthetic competitors: `crowding[i, j]` is the effect on species i of one of species j."""

    growth: np.ndarray
    crowding: np.ndarray
    dense: bool

    START = 20
    DEATH = 0.2  # in continuous time, without crowding
    BIRTH = 1.0  # in discrete time

    @classmethod
    def random(cls, size: int, dense: bool) -> "Community":
        rng = np.random.default_rng(size)
        neighbours = size - 1 if dense else 4
        crowding = np.diag(rng.uniform(0.008, 0.012, size))
        for species in range(size):
            others = rng.choice(np.delete(np.arange(size), species), neighbours, replace=False)
            crowding[species, others] = rng.uniform(0.002, 0.006, neighbours) / neighbours
        return cls(rng.uniform(0.9, 1.1, size).round(3), crowding.round(9), dense)

    @property
    def size(self) -> int:
        return len(self.growth)

    @property
    def terms(self) -> int:
        return np.count_nonzero(self.crowding)

    def operator(self) -> Any:
        """The crowding matrix in the form that multiplies fastest."""
        from scipy.sparse import csr_array

        return self.crowding if self.dense or self.size < 50 else csr_array(self.crowding)

    def spec(self, time: str) -> str:
        lines = [f"time {time}"]
        for i, row in enumerate(self.crowding):
            crowd = " + ".join(f"{row[j]:.9f}*N{j}" for j in np.flatnonzero(row))
            if time == "discrete":
                fields = f"multiplier = (1 + r{i})/(1 + {crowd}), birth = {self.BIRTH}"
            else:
                fields = f"birth = r{i}, death = {self.DEATH} + {crowd}"
            lines += [f"param r{i} = {self.growth[i]}", f"species N{i} = {self.START} {{{fields}}}"]
        return "\n".join(lines)

    def network(self) -> Network:
        reactions: list[Reaction] = []
        for i, row in enumerate(self.crowding):
            own = f"N{i}"
            reactions += [(self.growth[i], [own], [own, own]), (self.DEATH + row[i], [own], [])]
            reactions += [(row[j], [own, f"N{j}"], [f"N{j}"]) for j in np.flatnonzero(row)]
        return Network({f"N{i}": self.START for i in range(self.size)}, reactions)


@dataclass(frozen=True)
class Ring:
    """Each patch grows by a Poisson Ricker step, and then a tenth moves on to the next."""

    patches: int

    START, GROWTH, CAPACITY, MOVING = 50, 0.5, 100, 0.1

    def spec(self) -> str:
        return f"""
time discrete
index patch = 0 to {self.patches - 1}
param r = {self.GROWTH}, K = {self.CAPACITY}, m = {self.MOVING}
species N[i in patch] = {self.START} {{ next = poisson(N[i]*exp(r*(1 - N[i]/K))) }}
flow N[i] -> N[mod(i + 1, {self.patches})] = m*N[i] for i in patch
"""


@dataclass(frozen=True)
class Stages:
    """Each individual stays in its stage, moves on or dies. Births are Poisson."""

    fertility: list[float]
    staying: list[float]
    moving: list[float]

    START = 1000

    @classmethod
    def loggerhead(cls) -> "Stages":
        """The rates of Crouse, Crowder and Caswell (1987)."""
        return cls(
            [0, 0, 0, 0, 127, 4, 80],
            [0, 0.737, 0.661, 0.6907, 0, 0, 0.8089],
            [0.6747, 0.0486, 0.0147, 0.0518, 0.8091, 0.8091, 0],
        )

    def spec(self) -> str:
        return f"""
time discrete
index stage = 1 to {len(self.staying)}
param F[stage] = {self.fertility}, P[stage] = {self.staying}, G[stage] = {self.moving}
species N[stage] = {self.START}
flow N[i] -> N[i + 1] = G[i]*N[i] for i in stage where i < {len(self.staying)}
flow N[i] -> = (1 - P[i] - G[i])*N[i] for i in stage
flow -> N[1] = sum(F[i]*N[i] for i in stage)
"""


@dataclass(frozen=True)
class Epidemic:
    """SIR in groups that all mix, by synthetic rates of contact."""

    contacts: np.ndarray

    RECOVERY = 0.1
    SPEC = """
time continuous
index group = 1 to 100
param gamma = 0.1, beta[group, group] = 0
species S[group] = 999
species I[group] = 1
species R[group] = 0
flow S[i] -> I[i] = S[i]*sum(beta[i, j]*I[j] for j in group) for i in group
flow I[i] -> R[i] = gamma*I[i] for i in group
"""

    @classmethod
    def random(cls, groups: int) -> "Epidemic":
        return cls(np.random.default_rng(1).uniform(0, 0.6e-3 / groups, (groups, groups)))

    @property
    def start(self) -> np.ndarray:
        return np.repeat([999.0, 1.0, 0.0], len(self.contacts))

    def slope(self, sizes: Any, xp: Any = np) -> Any:
        susceptible, infected, _ = sizes.reshape(3, -1)
        cases, recoveries = susceptible * (self.contacts @ infected), self.RECOVERY * infected
        return xp.concatenate([-cases, cases - recoveries, recoveries])
