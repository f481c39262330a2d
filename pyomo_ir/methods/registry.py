"""The methods, by the names that the option `method` takes."""

from importlib import import_module

from pyomo_ir.methods.workspace import Method


def method_named(name: str) -> Method:
    """Each lives in a module of its own name, imported on first use to keep start-up short."""
    return getattr(import_module(f"pyomo_ir.methods.{name}"), name)
