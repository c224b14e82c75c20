"""A kernel as a sum of a few stable modes with weights that are never negative."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import least_squares, nnls

from memkern.base.arrays import Array

FLOOR = 1e-3  # no error bar counts as less than this share of the largest value
GOOD = 1.0  # rms misfit, in standard errors, at which no mode is added
NEARLY = 1.1  # times the least misfit


@dataclass(frozen=True)
class Mode:
    """exp(-rate t) (cos(frequency t) + bend rate / frequency sin(frequency t)), with `bend` from 0 to 1.

    With frequency 0 it is an exponential. With bend 1 it starts flat, as a Hamiltonian kernel does.
    """

    rate: float
    frequency: float = 0.0
    bend: float = 0.0

    @property
    def sine(self) -> float:
        return self.bend * self.rate / self.frequency if self.frequency else 0.0

    def values(self, t: Array) -> Array:
        return np.asarray(((1 - 1j * self.sine) * np.exp(complex(-self.rate, self.frequency) * t)).real)

    def integral(self, t: Array | None = None) -> Array:
        """From 0 to t, or to infinity."""
        root = complex(-self.rate, self.frequency)
        return np.asarray(((1 - 1j * self.sine) * (-1 if t is None else np.expm1(root * t)) / root).real)

    @property
    def matrix(self) -> Array:
        """An A whose exp(-A t) has this mode as its first entry, and whose A + A^T is not negative."""
        if not self.frequency:
            return np.array([[self.rate]])
        turn = np.hypot(self.frequency, self.bend * self.rate)
        return np.array([[self.rate * (1 - self.bend), -turn], [turn, self.rate * (1 + self.bend)]])


def drift_matrix(modes: Sequence[Mode]) -> tuple[Array, list[int]]:
    """The A of all modes, and the auxiliary variable of each that the velocity is coupled to."""
    matrices = [mode.matrix for mode in modes]
    return block_diag(*matrices), np.cumsum([0, *map(len, matrices[:-1])]).tolist()


class Target:
    """A kernel and its running integral at the times t, with their standard errors."""

    def __init__(self, t: Array, values: Sequence[Array], errors: Sequence[Array]) -> None:
        self.t = t
        self.errors = np.concatenate(
            [np.maximum(se, FLOOR * np.abs(value).max()) for value, se in zip(values, errors, strict=True)]
        )
        self.scaled = np.concatenate(values) / self.errors

    def _scaled(self, mode: Mode) -> Array:
        return np.concatenate([mode.values(self.t), mode.integral(self.t)]) / self.errors

    def likeness(self, curve: Array, mode: Mode) -> float:
        column = self._scaled(mode)
        return float(column @ curve / np.linalg.norm(column))

    def solve(self, chosen: Sequence[Mode]) -> tuple[Array, Array]:
        """The best weights, and the misfit that they leave, in standard errors."""
        design = np.array([self._scaled(mode) for mode in chosen]).T
        size = np.linalg.norm(design, axis=0)
        weights = nnls(design / size, self.scaled, maxiter=1000)[0] / size
        return weights, design @ weights - self.scaled

    def misfit(self, modes: Sequence[Mode]) -> float:
        return float(np.sqrt(np.mean(self.solve(modes)[1] ** 2)))


def choose(target: Target, most: int) -> tuple[Mode, ...]:
    """The fewest modes that fit within the error bars, or else nearly as well as the `most` can."""
    fits: list[tuple[Mode, ...]] = [()]
    while len(fits) <= most and (not fits[-1] or target.misfit(fits[-1]) > GOOD):
        fits.append(min((refine(target, (*fits[-1], mode)) for mode in _starts(target, fits[-1])), key=target.misfit))
    best = next(fit for fit in fits[1:] if target.misfit(fit) <= max(GOOD, NEARLY * target.misfit(fits[-1])))
    used = [mode for mode, weight in zip(best, target.solve(best)[0], strict=True) if weight > 0]
    return tuple(sorted(used, key=lambda mode: -mode.rate))


def _starts(target: Target, modes: Sequence[Mode]) -> Iterator[Mode]:
    """From a grid of each kind of mode, those that look most like what `modes` leave unexplained."""
    likeness = partial(target.likeness, -target.solve(modes)[1] if modes else target.scaled)
    rates = np.geomspace(1 / target.t[-1], 0.5 / target.t[1], 300).tolist()
    for third in (rates[:100:10], rates[100:200:10], rates[200::10]):
        yield max((Mode(rate) for rate in third), key=likeness)
        yield max((Mode(rate, rate, 0.9) for rate in third), key=likeness)
    for damping in (0.2, 0.02):  # a vibration that rings is found only from near its frequency
        yield max((Mode(damping * rate, rate, 0.9) for rate in rates), key=likeness)


def refine(target: Target, modes: Sequence[Mode]) -> tuple[Mode, ...]:
    """No mode is slower than the longest lag can show, or faster than the shortest."""
    slow, fast = np.log([0.5 / target.t[-1], 1 / target.t[1]])
    sizes = [3 if mode.frequency else 1 for mode in modes]

    def unpack(values: Array) -> tuple[Mode, ...]:
        parts = np.split(values, np.cumsum(sizes)[:-1])
        return tuple(Mode(*np.exp(part[:2]).tolist(), *part[2:].tolist()) for part in parts)

    def pack(rows: Sequence[Sequence[float]]) -> Array:
        return np.concatenate([row[:size] for row, size in zip(rows, sizes, strict=True)])

    low, high = pack([[slow, slow, 0]] * len(modes)), pack([[fast, fast, 1]] * len(modes))
    start = pack([[np.log(mode.rate), np.log(mode.frequency or 1), mode.bend] for mode in modes])
    found = least_squares(
        lambda values: target.solve(unpack(values))[1],
        np.clip(start, low, high),
        bounds=(low, high),
        max_nfev=40,
        ftol=1e-4,
    )
    return unpack(found.x)
