"""A basis in any number of variables: tensor products of sets of functions of one."""

from dataclasses import dataclass
from functools import cached_property
from math import comb, prod

import numpy as np

from memkern.base.arrays import Array, Indices
from memkern.equation.basis.axes import Axis

Jet = tuple[Indices, Array]  # functions and their time derivatives, as `along` returns them


def multiply(first: Jet, second: Jet, second_size: int) -> Jet:
    """Every product of one function from each set, with Leibniz's rule for the time derivatives."""
    (left_index, left), (right_index, right) = first, second
    rows, columns = np.nonzero((np.abs(left).sum(axis=0) @ np.abs(right).sum(axis=0).T) != 0)
    values = np.zeros((len(left), len(rows), left.shape[-1]))
    for pair, (row, column) in enumerate(zip(rows, columns, strict=True)):
        for order in range(len(left)):
            for part in range(order + 1):
                values[order, pair] += comb(order, part) * left[part, row] * right[order - part, column]
    return left_index[rows] * second_size + right_index[columns], values


@dataclass(frozen=True, eq=False)
class Basis:
    """Scalar functions: the members of each of `products`, which has a set of functions per variable.

    `tie` says how they make vectors. With "free", each component of the force has its own
    coefficients. With "gradient", product i holds the derivatives along variable i of one set of
    potentials, and gives component i alone. With "force", the one vector is the fitted mean force.
    """

    products: tuple[tuple[Axis, ...], ...]
    tie: str = "free"

    @cached_property
    def size(self) -> int:
        return sum(prod(axis.size for axis in product) for product in self.products)

    def along(self, *motion: Array) -> Jet:
        """As for one variable, but x, v and a are (n, frames)."""
        jets, offset = [], 0
        for product in self.products:
            jet = product[0].along(*(part[0] for part in motion))
            for number, axis in enumerate(product[1:], start=1):
                jet = multiply(jet, axis.along(*(part[number] for part in motion)), axis.size)
            jets.append((jet[0] + offset, jet[1]))
            offset += prod(axis.size for axis in product)
        if len(jets) == 1:
            return jets[0]
        return np.concatenate([index for index, _ in jets]), np.concatenate([values for _, values in jets], axis=1)

    def dense(self, *motion: Array) -> Array:
        """The last of what `along` gives, for all functions: (size, frames)."""
        index, values = self.along(*motion)
        result = np.zeros((self.size, values.shape[-1]))
        result[index] = values[-1]
        return result
