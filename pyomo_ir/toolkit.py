"""The parts from which users write a method of their own: see docs/adding-a-method.md."""

from pyomo_ir.methods.registry import register
from pyomo_ir.methods.workspace import Step
from pyomo_ir.phases.ending import Ending
from pyomo_ir.phases.merit import Merit
from pyomo_ir.phases.restoration.on_bounds import BoxRestoration, newtonian_restorer
from pyomo_ir.phases.tangent.model import TangentModel
from pyomo_ir.phases.tangent.tangent_set import TangentSet

__all__ = [
    "BoxRestoration",
    "Ending",
    "Merit",
    "Step",
    "TangentModel",
    "TangentSet",
    "newtonian_restorer",
    "register",
]
