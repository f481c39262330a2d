"""From a model that has been read to a problem that can be solved."""

from collections.abc import Sequence

import numpy as np

from pyomo_ir.arrays import Vector
from pyomo_ir.nl.evaluator import NumpyEvaluator
from pyomo_ir.nl.model import NLModel
from pyomo_ir.problem.protocol import Description, Evaluator, Problem


def make_problem(
    model: NLModel,
    evaluator: str = "auto",
    previous: Problem | None = None,
    libraries: Sequence[str] = (),
) -> Problem:
    """The problem, with a description that is the caller's to change.

    If only constants have changed since `previous`, the two share their patterns. `libraries`
    are the paths of compiled external functions. What `model.refusal()` names is ignored here.
    """
    objective_factors = _factors(model, "objective")
    description = Description(
        start=model.start.copy(),
        lower=model.lower.copy(),
        upper=model.upper.copy(),
        row_lower=model.row_lower.copy(),
        row_upper=model.row_upper.copy(),
        maximize=model.maximize,
        variable_factors=_factors(model, "variable"),
        row_factors=_factors(model, "row"),
        objective_factor=None if objective_factors is None else float(objective_factors[0]),
    )
    return Problem(description, _evaluator(model, evaluator, previous, libraries))


def _factors(model: NLModel, target: str) -> Vector | None:
    suffix = model.suffixes.get((target, "scaling_factor"))
    return suffix.dense(np.nan) if suffix and len(suffix.indices) else None


def _evaluator(
    model: NLModel, name: str, previous: Problem | None, libraries: Sequence[str]
) -> Evaluator:
    if name not in ("auto", "numpy", "asl"):
        raise ValueError(f"The evaluator must be auto, numpy or asl, not {name!r}.")
    if name == "asl" or (name == "auto" and model.functions):
        from pyomo_ir.nl.asl import AslEvaluator  # most solves need neither it nor ctypes

        return AslEvaluator(model, libraries)
    if model.functions:
        raise ValueError(
            f"The numpy evaluator cannot call the external function {model.functions[0]!r}. "
            "Set the option evaluator to auto or asl."
        )
    earlier = previous.evaluator if previous else None
    return NumpyEvaluator(model.tape, earlier if isinstance(earlier, NumpyEvaluator) else None)
