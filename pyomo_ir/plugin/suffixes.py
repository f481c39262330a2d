"""Pyomo's suffixes as vectors, in and out."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from pyomo.core import Suffix

from pyomo_ir.arrays import Vector
from pyomo_ir.problem.protocol import Description
from pyomo_ir.result import Result


def exported(model: Any, name: str, components: Sequence[Any]) -> Vector | None:
    """What the export suffixes of this name give each component, NaN for nothing; None if all are.

    As in the NL file, an outer block overrides an inner one and a member its indexed component.
    """
    given: dict[int, tuple[Any, Any]] = {}
    for suffix in reversed(list(model.component_objects(Suffix, active=True))):
        if suffix.local_name == name and suffix.direction & Suffix.EXPORT:
            given.update((id(key), (key, value)) for key, value in suffix.items())
    if not given:
        return None
    values = {key: value for key, (_, value) in given.items()}
    for key, value in given.values():
        if hasattr(key, "is_indexed") and key.is_indexed():
            for member in key.values():
                values.setdefault(id(member), value)
    found = np.full(len(components), np.nan)
    for index, component in enumerate(components):
        if (value := values.get(id(component))) is not None:
            found[index] = value
            if not np.isfinite(found[index]):
                raise ValueError(
                    f"Suffix {name} is {value} for {component.name}. "
                    "Give a finite number, or remove the entry."
                )
    return None if np.isnan(found).all() else found


def scaling_factors(model: Any, components: Sequence[Any]) -> Vector | None:
    factors = exported(model, "scaling_factor", components)
    if factors is None:
        return None
    if (factors == 0).any():
        name = components[int(np.argmax(factors == 0))].name
        raise ValueError(f"Suffix scaling_factor is 0 for {name}. Give 1 over its typical size.")
    return np.abs(factors)  # a sign changes no unit


def variable_suffixes(
    description: Description, result: Result, wanted: Callable[[str], bool]
) -> dict[str, Iterable[tuple[int, float]]]:
    """For each wanted suffix on variables, the positions in x that it covers and their values."""
    found: dict[str, Iterable[tuple[int, float]]] = {}
    if wanted("rc"):
        found["rc"] = enumerate((result.lower_duals + result.upper_duals).tolist())
    for name, bounds, duals in (
        ("ipopt_zL_out", description.lower, result.lower_duals),
        ("ipopt_zU_out", description.upper, result.upper_duals),
    ):
        if wanted(name):
            bounded = np.flatnonzero(np.isfinite(bounds))
            found[name] = zip(bounded.tolist(), duals[bounded].tolist())
    return found
