"""The observed information of a block, which is its log-likelihood's curvature, and linear algebra on it.

A symmetric matrix is the upper triangle of the first `size` rows and columns of a larger array.
"""

from quantplug.api import Floats, Int64s, subroutine
from quantplug_builtin.likelihood.blocks import Block


@subroutine
def observed_information(
    block: Block, rates: Floats, totals: Floats, shares: Floats, owners: Int64s, information: Floats
) -> None:
    """The curvature for relative changes of the rates r. A member whose rate is given as 0 is left out.

        I[s, t] = Σ_c n[c] p[c, s] p[c, t], plus u[t] where s = t

    p[c, t] = w[c, t] r[t] / T[c] is member t's share of class c, and u are the unique fragments. `shares` and
    `owners` are working memory.
    """
    size = len(block.unique)
    for member in range(size):
        for other in range(size):
            information[member, other] = 0
        information[member, member] = block.unique[member]
    for row in range(len(block.counts)):
        present, inverse_total = 0, 1 / totals[row]
        for entry in range(block.offsets[row], block.offsets[row + 1]):
            owners[present] = block.members[entry]
            shares[present] = block.weights[entry] * rates[block.members[entry]] * inverse_total
            present += shares[present] > 0
        for first in range(present):
            fragments, owner = block.counts[row] * shares[first], owners[first]
            for second in range(first, present):
                information[owner, owners[second]] += fragments * shares[second]
    for member in range(size):
        for other in range(member + 1, size):
            information[member, other] += information[other, member]


@subroutine
def factorize(matrix: Floats, diagonal: Floats, size: int, factors: Floats) -> bool:
    """Cholesky's method without roots: matrix + diag(diagonal) = Uᵀ D U. False unless that is positive definite.

    U is upper triangular with ones on its diagonal, so D takes their place in `factors`.
    """
    for row in range(size):
        for column in range(row, size):
            factors[row, column] = matrix[row, column]
        factors[row, row] += diagonal[row]
    for pivot in range(size):
        if not factors[pivot, pivot] > 0:
            return False
        for row in range(pivot + 1, size):
            if factors[pivot, row] != 0:  # most pairs in a large block share nothing
                multiple = factors[pivot, row] / factors[pivot, pivot]
                for column in range(row, size):
                    factors[row, column] -= multiple * factors[pivot, column]
                factors[pivot, row] = multiple
    return True


@subroutine
def substitute_forward(factors: Floats, size: int, vector: Floats) -> None:
    """vector ← U⁻ᵀ vector"""
    for row in range(size):
        value = vector[row]
        if value != 0:
            for column in range(row + 1, size):
                vector[column] -= factors[row, column] * value


@subroutine
def substitute_back(factors: Floats, size: int, vector: Floats) -> None:
    """vector ← U⁻¹ vector"""
    for row in range(size - 1, -1, -1):
        value = vector[row]
        for column in range(row + 1, size):
            value -= factors[row, column] * vector[column]
        vector[row] = value
