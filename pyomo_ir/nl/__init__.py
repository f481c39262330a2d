"""AMPL's NL and solution files, and the evaluators of the problems that they state."""
