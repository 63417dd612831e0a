"""Sums, products and filters of the values on a tape, written as for arrays.

A built-in term's stage runs on these in place of JAX's arrays, so a fit has nothing to compile. Sums and products are
only collected, until a filter, a division or the stage's end needs their value. One loop then works it out.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ssof_core.model.loops import loops
from ssof_core.model.operators.tape import Changes, Linear, Tape
from ssof_core.plugin.term import Term

Values = Any
"""An `Expression`, or one of JAX's arrays."""
Blocks = Mapping[str, Values]


class PolynomialTerm(Term):
    """A term whose stages need no more than an `Expression` offers. They must still run on JAX's arrays."""


class Expression:
    """A sum of products of a tape's values, each of which has up to two axes, (epoch, node)."""

    __array_ufunc__ = None  # so that NumPy's arrays leave the arithmetic to it

    def __init__(self, tape: Tape, dtype: np.dtype, products: Sequence[tuple[Hashable, ...]]) -> None:
        self._tape, self.dtype, self._products = tape, dtype, products

    @classmethod
    def named(cls, tape: Tape, dtype: np.dtype, name: Hashable) -> "Expression":
        """One of the tape's values."""
        return cls(tape, dtype, [(name,)])

    def record(self, output: Hashable, first: Hashable) -> Hashable:
        """Put the value on the tape as `output`, by a step whose first input is `first`."""
        names = list(dict.fromkeys([first, *(name for product in self._products for name in product)]))
        places = [tuple(map(names.index, product)) for product in self._products]
        return self._tape.apply(output, Polynomial(places, self.dtype), *names)

    @cached_property
    def name(self) -> Hashable:
        """Of its value on the tape."""
        [first, *factors], *others = self._products
        return self.record(object(), first) if factors or others else first

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(self._tape.values[self.name])

    def then(self, operation: Any, *others: "Expression") -> "Expression":
        """The result of an `Operation` on it."""
        name = self._tape.apply(object(), operation, self.name, *(each.name for each in others))
        return self.named(self._tape, self.dtype, name)

    def _like(self, other: Any) -> "Expression":
        if isinstance(other, Expression):
            return other
        self._tape.values[name := object()] = np.asarray(other, self.dtype)
        return self.named(self._tape, self.dtype, name)

    def __add__(self, other: Any) -> "Expression":
        return Expression(self._tape, self.dtype, [*self._products, *self._like(other)._products])

    def __mul__(self, other: Any) -> "Expression":
        others = self._like(other)._products
        return Expression(self._tape, self.dtype, [left + right for left in self._products for right in others])

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Any) -> "Expression":
        return self + other * -1

    def __truediv__(self, other: Any) -> "Expression":
        if not isinstance(other, Expression):
            return self * (1 / other)
        return self.named(self._tape, self.dtype, self.name) * other.then(_Reciprocal())

    def __matmul__(self, other: Any) -> "Expression":
        return self.then(MatrixProduct(), self._like(other))

    def __getitem__(self, index: Any) -> "Expression":
        return self.then(Linear(lambda values: values[index], partial(_placed, self.shape, index)))

    def __iter__(self) -> Iterator["Expression"]:
        return map(self.__getitem__, range(self.shape[0]))


def filtered(values: Any, taps: Sequence[float]) -> Any:
    """An `Expression` or an array, filtered along the nodes with centred taps. Beyond its ends it counts as zero."""
    half, size = len(taps) // 2, values.shape[-1]
    if not isinstance(values, Expression):
        padded = values.__array_namespace__().pad(values, [(0, 0)] * (values.ndim - 1) + [(half, half)])
        return sum(tap * padded[..., t : t + size] for t, tap in enumerate(taps))

    def apply(taps: Sequence[float], values: np.ndarray) -> np.ndarray:
        return loops.correlate(values, taps, -half, size).reshape(values.shape)

    return values.then(Linear(partial(apply, taps), partial(apply, taps[::-1])))


class Polynomial(NamedTuple):
    """An `Operation`: the sum of the products of the inputs at these places."""

    products: Sequence[tuple[int, ...]]
    dtype: np.dtype

    def forward(self, *inputs: Any) -> tuple[np.ndarray, Any]:
        shape = np.broadcast_shapes(*{each.shape for each in inputs})
        factors = [None if _is_plainly_zero(each) else each for each in inputs]
        shapes = [each.shape for each in inputs]
        return self._sum([_factors(factors, each) for each in self.products], shape), (shapes, factors, shape)

    def adjoint(self, memo: Any, cotangent: np.ndarray, wanted: tuple[bool, ...]) -> Changes:
        (shapes, factors, shape), pulled = memo, list[np.ndarray | None]()
        for place, own in enumerate(shapes):
            terms = self._varied(factors, place, cotangent) if wanted[place] else []
            # A spectrum with no effect gets no zeros, which the steps before this would filter to no purpose.
            needed = any(terms) or (wanted[place] and own != shape)
            pulled.append(self._sum(terms, own) if needed else None)
        return pulled

    def tangent(self, memo: Any, *changes: np.ndarray | None) -> np.ndarray:
        _, factors, shape = memo
        varied = (self._varied(factors, place, change) for place, change in enumerate(changes) if change is not None)
        return self._sum([term for terms in varied for term in terms], shape)

    def _varied(self, factors: Changes, place: int, instead: np.ndarray) -> list[list[np.ndarray]]:
        """The products that hold one of the inputs, with another array in its stead."""
        return [
            _factors([*factors, instead], (*product[:k], -1, *product[k + 1 :]))
            for product in self.products
            for k in range(len(product))
            if product[k] == place
        ]

    def _sum(self, terms: Sequence[list[np.ndarray]], shape: tuple[int, ...]) -> np.ndarray:
        terms = [term for term in terms if term]
        if [[each.shape for each in term] for term in terms] == [[shape]]:
            return terms[0][0]
        rows, size = (1, 1, *shape)[-2:]
        return loops.sum_of_products(self.dtype, terms, rows, size).reshape(shape)


def _is_plainly_zero(values: np.ndarray) -> bool:
    """Only parameters are looked into, and arrays that repeat one row."""
    if values.shape[-1:] > (1,):
        return values.strides[0] == 0 and not values[0].any()
    return not np.count_nonzero(values)


def _factors(inputs: Changes, places: Sequence[int]) -> list[np.ndarray]:
    """Those of one product, or none if a parameter at zero, given as None, switches it off."""
    found = [each for place in places if (each := inputs[place]) is not None]
    return found if len(found) == len(places) else []


class MatrixProduct:
    """An `Operation`: coefficients, (epoch, k), times spectra, (k, node)."""

    def forward(self, left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, Any]:
        return _thin_product(left, right), (left, right)

    def adjoint(self, memo: Any, cotangent: np.ndarray, wanted: tuple[bool, ...]) -> Changes:
        left, right = memo
        # BLAS is quicker at a few products with a vector than at one with so thin a matrix.
        return (
            np.vecdot(cotangent[:, None], right) if wanted[0] else None,
            np.stack([column @ cotangent for column in left.T]) if wanted[1] else None,
        )

    def tangent(self, memo: Any, of_left: np.ndarray | None, of_right: np.ndarray | None) -> np.ndarray:
        pairs = (of_left, memo[1]), (memo[0], of_right)
        first, *rest = (_thin_product(left, right) for left, right in pairs if left is not None and right is not None)
        return sum(rest, first)


def _thin_product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    if (left == left[0]).all():  # a template alone, or one column's derivative
        return np.broadcast_to(np.dot(left[0], right), (len(left), right.shape[1]))
    return loops.sum_of_products(
        right.dtype, list(zip(left.T[:, :, None], right, strict=True)), len(left), right.shape[1]
    )


class _Reciprocal:
    def forward(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (inverse := 1 / values), inverse

    def adjoint(self, memo: np.ndarray, cotangent: np.ndarray, wanted: tuple[bool, ...]) -> Changes:
        return [self.tangent(memo, cotangent)]

    def tangent(self, memo: np.ndarray, change: np.ndarray) -> np.ndarray:
        return -change * memo * memo


def _placed(shape: tuple[int, ...], index: Any, part: np.ndarray) -> np.ndarray:
    whole = np.zeros(shape, part.dtype)
    whole[index] = part
    return whole
