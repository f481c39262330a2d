"""From a SciPy or NumPy matrix to what a back end takes."""

import scipy.sparse as sparse

from pyomo_ir.problem.pattern import Pattern


def split(matrix):
    entries = sparse.csr_array(matrix)
    entries.sort_indices()
    entries = entries.tocoo()
    return Pattern(matrix.shape, entries.row, entries.col), entries.data
