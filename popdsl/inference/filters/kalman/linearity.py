"""Whether the Kalman filter is exact: the model is linear and Gaussian on the filter's scales."""

import sympy

from popdsl.inference.filters.kalman.scales import (
    carried_parameters,
    log_moments,
    log_states,
    with_normal_logs,
)
from popdsl.model.distributed import Distributed
from popdsl.model.draws import Draw
from popdsl.model.methods import is_noisy
from popdsl.model.model import Model
from popdsl.model.parts import Species
from popdsl.model.vital import all_steps


def is_linear_gaussian(model: Model, is_random: bool) -> bool:
    """Of a model without loops or delays. With no process noise, only the observations matter."""
    if not is_random:
        return all(
            each.distribution == "normal" or log_moments(each) for each in model.observations
        )
    if any(map(is_noisy, model.populations)) or (model.flows and not model.has_real_sizes):
        return False
    logs = log_states(model)
    model = with_normal_logs(model, logs)
    forms = _Forms(model, logs)
    changes = (change for event in model.events for change in event.assignments)
    return (
        all(forms.is_normal(each) for each in model.observations)
        and all(forms.moves_linearly(species) for species in model.populations)
        and all(forms.is_linear(model.inline(flow.rate)) for flow in model.flows)
        and all(forms.is_linear(model.inline(c.expression), c.symbol in logs) for c in changes)
    )


class _Forms:
    def __init__(self, model: Model, logs: frozenset[sympy.Symbol]) -> None:
        self._model, self._logs = model, logs
        self._random = {each.symbol for each in model.populations} | {*model.draws_by_symbol}
        carried = {each.symbol for each in carried_parameters(model)}
        changes = (c for event in model.events for c in event.assignments if c.symbol in carried)
        if not all(self._is_known(model.inline(change.expression)) for change in changes):
            self._random |= carried

    def is_normal(self, law: Draw) -> bool:
        """An observation may be so on the log scale."""
        logs = log_moments(law) if isinstance(law, Distributed) else None
        if not logs and law.distribution != "normal":
            return False
        mean, sd = map(self._model.inline, logs or law.arguments)
        return self.is_linear(mean) and self._is_known(sd)

    def moves_linearly(self, species: Species) -> bool:
        model, is_log = self._model, species.symbol in self._logs
        if species.noise and not (
            (is_log or species.is_variable)
            and self._is_known(model.inline(species.noise.expression))
        ):
            return False
        if not species.fields:
            return True
        steps: dict[sympy.Basic, sympy.Basic] = {}
        for step in all_steps(species, model.discrete):
            steps[step.symbol] = model.inline(step.expression).xreplace(steps)
        if model.discrete:
            return self.is_linear(
                steps[species.own("next" if species.stated("next") else "mean")], is_log
            )
        if species.is_variable:
            return self.is_linear(steps[species.own("change")])
        return self.is_linear(steps[species.own("growth")] * (1 if is_log else species.symbol))

    def is_linear(self, node: sympy.Basic, in_log: bool = False) -> bool:
        """Whether it, or else its logarithm, is linear in the states and in normal draws."""
        if self._is_known(node):
            return True
        if draw := self._model.draws_by_symbol.get(node):
            return not in_log and self.is_normal(draw)
        if node.is_Symbol:
            return (node in self._logs) == in_log
        if node.is_Piecewise:
            return all(self._is_known(a.cond) and self.is_linear(a.expr, in_log) for a in node.args)
        if node.func is (sympy.exp if in_log else sympy.log):
            return self.is_linear(node.args[0], not in_log)
        node = sympy.factor_terms(node) if in_log and node.is_Add else node
        parts = [part for part in node.args if not self._is_known(part)]
        if in_log and node.is_Pow:
            return len(parts) == 1 and self.is_linear(parts[0], parts[0] == node.base)
        is_sum = node.is_Mul if in_log else node.is_Add or (node.is_Mul and len(parts) == 1)
        return bool(is_sum) and all(self.is_linear(part, in_log) for part in parts)

    def _is_known(self, node: sympy.Basic) -> bool:
        return self._random.isdisjoint(node.free_symbols)
