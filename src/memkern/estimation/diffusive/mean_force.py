"""The first pass: the force u from the density alone, by <h h^T> u = -<h'>."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from memkern.base.arrays import Array
from memkern.equation.forms import POSITION
from memkern.equation.plan import Plan
from memkern.equation.solution import StaticFit
from memkern.frames import kinematics
from memkern.frames.blocks import Block
from memkern.frames.trajectory import Trajectory
from memkern.numerics.correlation import products
from memkern.numerics.jackknife import replicates, stacked, total
from memkern.numerics.least_squares import Projector


@dataclass(frozen=True, eq=False)
class DensitySums:
    frames: Array  # ()
    histogram: Array  # (cells,)
    gram: Array  # h h^T: (p, p)
    slopes: Array  # dh/dx: (p, n)


def measure(plan: Plan, runs: Sequence[Trajectory], block: Block) -> DensitySums:
    """The pass over one block."""
    features = plan.features

    def visit(window: kinematics.Window) -> DensitySums:
        x = features.domain.wrap(window.motion[0])
        basis, slopes = features.with_slopes(x)
        return DensitySums(np.array(x.shape[1]), features.domain.histogram(x), products([basis], [basis]), slopes)

    size = 2**14 if features.basis.size < 100 else 2**12
    return total(map(visit, kinematics.windows(runs, block, size, order=0)))


def conclude(plan: Plan, blocks: Iterable[DensitySums]) -> StaticFit:
    """The fits of every jackknife replicate, as if kT over the mass were 1."""
    return stacked(estimate(plan, sums) for sums in replicates(blocks))


def estimate(plan: Plan, sums: DensitySums) -> StaticFit:
    features, n = plan.features, len(plan.features.domain)
    free_force = Projector.onto(sums.gram).fit(-sums.slopes)
    force = features.projector([POSITION], sums.gram, free_force).fit(-sums.slopes)
    return StaticFit(
        frames=sums.frames,
        histogram=sums.histogram,
        force=force,
        free_force=free_force,
        inverse_mass=np.tile(np.eye(n), ((plan.mass_basis or features.basis).size, 1, 1)),  # the splines sum to one
        velocity_variance=np.eye(n),
        drift=force,
        observable=np.full((n, n), np.nan),  # the second pass tells
        residual=np.full((n, n), np.nan),
    )
