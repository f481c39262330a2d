"""The Pyomo solver classes. Nothing outside this package touches Pyomo."""
