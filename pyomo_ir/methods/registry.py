"""The methods, by the names that the option `method` takes."""

from importlib import import_module

from pyomo_ir.methods.newton import newton
from pyomo_ir.methods.workspace import Method


def method_named(name: str) -> Method:
    """Each lives in a module of its own name. Only the default is imported before it is used."""
    if name == "newton":
        return newton
    return getattr(import_module(f"pyomo_ir.methods.{name}"), name)
