"""The linear systems of both phases, behind one interface."""
