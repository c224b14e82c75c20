"""A system with exact answers: a harmonic oscillator in a bath of two variables, seen through a bent coordinate.

The state s = (x, v, z1, z2) obeys a linear Langevin equation, and y = x + p x^2 + q x^3 is observed.
Its generator L maps polynomials of degree 3 to themselves, so the memory of any projector P follows
from its definition, -P L exp(t Q L) Q L, by a matrix exponential and with no Volterra equation.

Run as a script, this writes the files of the example `config/oscillator.yaml`.
"""

import lzma
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path

import numpy as np
from scipy.linalg import expm
from scipy.signal import lfilter

MONOMIALS = [powers for powers in product(range(4), repeat=4) if sum(powers) <= 3]


def monomial(*powers):
    return np.eye(len(MONOMIALS))[MONOMIALS.index((*powers, 0, 0, 0, 0)[:4])]


@dataclass(frozen=True)
class Oscillator:
    w: float = 2.0  # its frequency; 0 makes it free
    c: float = 3.0
    b: float = 5.0
    g: float = 8.0
    p: float = 0.4
    q: float = 0.25
    friction: float = 0.0  # of a thermostat on v itself

    @property
    def bend(self):
        return np.polynomial.Polynomial([0, 1, self.p, self.q])

    @property
    def drift(self):
        w, c, b = self.w, self.c, self.b
        return np.array([[0, 1, 0, 0], [-(w**2), -self.friction, c, 0], [0, -c, 0, b], [0, 0, -b, -self.g]])

    def inverse_mass(self, x):
        return self.bend.deriv()(x) ** 2

    def force(self, x):
        return self.bend.deriv(2)(x) - self.w**2 * x * self.bend.deriv()(x)

    def pmf(self, x):
        return (self.w * x) ** 2 / 2 + np.log(self.bend.deriv()(x))

    def plain_kernel(self, t):
        """Of x itself."""
        return np.array([self.c**2 * expm(s * self.drift[2:, 2:])[0, 0] for s in t])

    @cached_property
    def generator(self):
        matrix, unit = np.zeros((len(MONOMIALS),) * 2), np.eye(4, dtype=int)
        for column, powers in enumerate(map(np.array, MONOMIALS)):
            for i, j in product(np.flatnonzero(powers), range(4)):
                matrix[:, column] += powers[i] * self.drift[i, j] * monomial(*(powers - unit[i] + unit[j]))
            if powers[3] > 1:
                matrix[:, column] += self.g * powers[3] * (powers[3] - 1) * monomial(*(powers - 2 * unit[3]))
        return matrix

    @cached_property
    def gram(self):
        moments, sums = np.array([1, 0, 1, 0, 3, 0, 15]), np.array(MONOMIALS)[:, None] + MONOMIALS
        return moments[sums].prod(axis=-1) / self.w ** sums[..., 0]

    def derivative(self, order):
        """The polynomial that is this time derivative of y."""
        y = monomial(1) + self.p * monomial(2) + self.q * monomial(3)
        return np.linalg.matrix_power(self.generator, order) @ y

    def memory(self, form, t, x, v):
        """What stands under the memory integral, (len(t), len(x)), at the states (x, dx/dt = v) with z = 0."""
        of_x, with_v = [monomial(i) for i in range(4)], [monomial(i, 1) for i in range(3)]
        span = np.array(
            {
                "default": of_x + with_v,
                "phase_space": [monomial(i, j) for i in range(4) for j in range(4 - i)],
                "position": of_x,
                "overdamped": of_x,
                "hybrid": [*of_x, self.derivative(1)],
                "velocity": [monomial(0, j) for j in range(4)],
            }[form]
        )
        kept = span.T @ np.linalg.solve(span @ self.gram @ span.T, span @ self.gram)
        rest = np.eye(len(kept)) - kept
        noise = rest @ self.derivative(1 if form == "overdamped" else 2)
        series = [-kept @ self.generator @ expm(s * rest @ self.generator) @ noise for s in t]
        return np.array(series) @ np.array([x**i * v**j * (k + m == 0) for i, j, k, m in MONOMIALS])

    def kernel(self, t, x):
        """K(t, y) of the default form, at y = bend(x)."""
        return self.memory("default", t, x, np.ones_like(x)) / self.bend.deriv()(x)

    def states(self, frames, dt, seed):
        """A stationary trajectory (4, frames), free of time-step error. For a free particle, x sums up v."""
        random, scale = np.random.default_rng(seed), np.array([1 / (self.w or 1), 1, 1, 1])
        live = slice(0 if self.w else 1, 4)
        step = expm(dt * (self.drift * scale / scale[:, None])[live, live])
        spread, axes = np.linalg.eigh(np.eye(len(step)) - step @ step.T)
        kicks = axes * np.sqrt(spread.clip(0)) @ random.standard_normal((len(step), frames))
        kicks[:, 0] = random.standard_normal(len(step))
        roots, vectors = np.linalg.eig(step)
        modes = [lfilter([1], [1, -root], row) for root, row in zip(roots, np.linalg.inv(vectors) @ kicks, strict=True)]
        states = (vectors @ modes).real * scale[live, None]
        return states if self.w else np.vstack([dt * (np.cumsum(states[0]) - states[0] / 2), states])

    def runs(self, count, frames, dt, seed):
        return [self.bend(self.states(frames, dt, [seed, run])[0]) for run in range(count)]


BENT, PLAIN = Oscillator(), Oscillator(p=0, q=0)


def rms_error(found, exact):
    return np.sqrt(np.mean((found - exact) ** 2) / np.mean(exact**2))


if __name__ == "__main__":
    for number, y in enumerate(BENT.runs(4, 50_000, 0.05, seed=0)):
        rows = "".join(f" {0.05 * frame:.2f} {value:.4f}\n" for frame, value in enumerate(y))
        path = Path(__file__).parent.parent / "config" / "oscillator" / f"COLVAR.{number}.xz"
        path.write_bytes(lzma.compress(f"#! FIELDS time y\n{rows}".encode()))
