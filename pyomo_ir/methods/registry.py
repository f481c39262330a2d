"""The methods, by the names that the option `method` takes."""

from pyomo_ir.methods.newton import newton
from pyomo_ir.methods.workspace import Method

METHODS: dict[str, Method] = {"newton": newton}
