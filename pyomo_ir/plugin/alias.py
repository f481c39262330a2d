"""The opt-in for tools that accept no solver name but "ipopt"."""

from contextlib import AbstractContextManager, ExitStack

import pyomo.environ  # noqa: F401  (it registers the real Ipopt, so it must come first)
from pyomo.opt import SolverFactory

import _pyomo_ir_hook

IPOPT = "ipopt"


def register_as_ipopt() -> AbstractContextManager[object]:
    """Make ``SolverFactory("ipopt")`` give this solver, for MindtPy and parmest.

    A plain call lasts for the process. In a ``with`` statement it lasts to the end of the block.
    """
    undo = ExitStack()
    former = SolverFactory.register(IPOPT, SolverFactory.doc(IPOPT))
    undo.callback(former, SolverFactory.get_class(IPOPT))
    SolverFactory.register(IPOPT, _pyomo_ir_hook.DOC)(_pyomo_ir_hook.legacy_solver)
    return undo
