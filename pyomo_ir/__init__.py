"""Nonlinear programming for Pyomo by Inexact Restoration."""
