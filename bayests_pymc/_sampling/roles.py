"""The old name of `plan`."""  # TEMPORARY: the whole file

from .plan import SamplingPlan as VariableRoles

__all__ = ["VariableRoles"]
