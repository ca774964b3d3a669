"""Equilibria, Jacobians and variances as formulas in the model's parameters."""

from popdsl.analysis.closed_forms.derive import closed_forms
from popdsl.analysis.closed_forms.form import ClosedForm, StabilityCondition

__all__ = ["ClosedForm", "StabilityCondition", "closed_forms"]
