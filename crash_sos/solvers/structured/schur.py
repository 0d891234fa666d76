"""The Schur complement H = A A* of one condition, and a factor of it that stays accurate.

Forming H squares the condition number, and near the optimum its smallest pivots are rounding noise.
A QR factorisation of A* avoids that but costs several times all the rest. Instead, pivoted Cholesky stops
where the noise begins, and only the block that remains is recomputed, from A* itself:

    H = [ L1 0 ] [ I 0 ] [ L1' L2' ]      S = Z' H Z = (A* Z)' (A* Z)      Z = [ -inv(L1') L2' ]
        [ L2 I ] [ 0 S ] [ 0   I   ]                                           [       I       ]

Errors in Z reach S only at second order. For the very smallest pivots a second pass corrects L2 as well.
"""

import numpy as np
from scipy.linalg import blas, lapack

from crash_model.exact.polynomials import Array
from crash_sos.solvers.structured import dense
from crash_sos.solvers.structured.cones import Cone, ScaledMultiplier

_LEAST_TRUSTED_PIVOT = 1e-11  # of H with a unit diagonal
_LEAST_UNCOUPLED_PIVOT = 1e-19


class SchurFactor:
    """H = M M', where M is the lower triangle `lower` with its rows scaled and permuted."""

    def __init__(self, cone: Cone) -> None:
        schur = _schur(cone)
        scale = 1 / np.sqrt(schur.diagonal())
        if not np.isfinite(scale).all():
            raise np.linalg.LinAlgError("a constraint involves no Gram matrix")
        schur *= scale
        schur *= scale[:, None]
        self.lower, (self.order, rank) = schur, dense.pivoted_cholesky(schur, _LEAST_TRUSTED_PIVOT)
        self.scale = scale[self.order]
        if rank < cone.rows:
            self.lower[rank:, rank:] = np.eye(cone.rows - rank)
            self._recompute(cone, rank, coupled=False)
            if self.lower.diagonal().min() ** 2 < _LEAST_UNCOUPLED_PIVOT:
                self._recompute(cone, rank, coupled=True)

    def _recompute(self, cone: Cone, rank: int, coupled: bool) -> None:
        """Correct the rows of the factor from `rank` on; if `coupled`, also their first `rank` columns."""
        directions = self.unwhiten(np.eye(cone.rows, cone.rows - rank, -rank))
        block, images = _restricted_schur(cone, directions, coupled)
        corner = np.tril(self.lower[rank:, rank:])
        if coupled:
            coupling = self.whiten(images)[:rank]
            self.lower[rank:, :rank] += corner @ coupling.T
            block -= coupling.T @ coupling
        self.lower[rank:, rank:] = corner @ _cholesky(block)

    def whiten(self, values: Array) -> Array:
        """inv(M) times a vector or matrix."""
        if values.ndim == 1:
            return blas.dtrsv(self.lower, values[self.order] * self.scale, lower=1)
        permuted = np.ascontiguousarray(values[self.order] * self.scale[:, None])
        dense.divide_by(self.lower, permuted.T, transposed=True)
        return permuted

    def unwhiten(self, values: Array) -> Array:
        """inv(M') times a vector or matrix."""
        result = np.empty(values.shape)
        if values.ndim == 1:
            result[self.order] = blas.dtrsv(self.lower, values, lower=1, trans=1) * self.scale
        else:
            dense.divide_by(self.lower, rows := np.array(values.T, order="F"), transposed=False)
            result[self.order] = rows.T * self.scale[:, None]
        return result


def _member_schur(multiplier: ScaledMultiplier, member: int, out: Array, whole: bool = False) -> Array:
    """Add Σ g g' ∘ (F F')² to `out`, in Fortran order: to its lower triangle, or to the `whole` of it."""
    kernel = np.zeros(out.shape, order="F")
    for basis, weight in zip(multiplier.bases, multiplier.sampled.weights):
        scaled = (basis[member] * np.sqrt(np.abs(weight))[:, None]).T
        if whole:  # cheaper than mirroring a triangle
            np.matmul(scaled.T, scaled.copy(), out=kernel.T)
        else:
            dense.gram_into(kernel, np.asfortranarray(scaled))
        kernel *= kernel
        if weight.min() < 0:
            kernel *= np.sign(weight)
            kernel *= np.sign(weight)[:, None]
        out += kernel
    return out


def _schur(cone: Cone) -> Array:
    """The lower triangle of H. The ζ add Σ_j a_j a_j' ⊗ H_j, so one product mixes their small H_j."""
    count = len(cone.sampled.grid.points)
    lower = np.zeros((cone.rows, cone.rows), order="F")
    _member_schur(cone.multipliers[0], 0, lower[:count, :count])
    for faces in cone.multipliers[1:]:
        mixing, channels = faces.sampled.mixing, faces.sampled.channels
        members = np.zeros((len(mixing), count, count))
        for member, target in enumerate(members):
            _member_schur(faces, member, target.T, whole=True)
        for c, (rows, factor) in enumerate(channels):
            partners = [k for k, (others, _) in enumerate(channels) if others.start >= rows.start]
            pairs = (mixing[:, partners] * mixing[:, [c]]).T
            mixed = (pairs @ members[:, : len(factor)].reshape(len(mixing), -1)).reshape(-1, len(factor), count)
            if (factor != 1).any():
                mixed *= factor[:, None]
            for k, block in zip(partners, mixed):
                others, other_factor = channels[k]
                block = block[:, : len(other_factor)]
                if (other_factor != 1).any():
                    block *= other_factor
                lower.T[rows, others] += block
    return lower


def _restricted_schur(cone: Cone, directions: Array, with_images: bool) -> tuple[Array, Array]:
    """Z' H Z, as the inner products of the moment matrices A* Z; and H Z if wanted."""
    block, images = np.zeros((directions.shape[1],) * 2), np.zeros(directions.shape)
    for multiplier in cone.multipliers:
        measures = cone.measures(multiplier, directions)
        values = np.zeros(measures.shape)
        for bases, weight in zip(multiplier.bases, multiplier.sampled.weights):
            for basis, measure, target in zip(bases, measures, values):
                products = _pair_products(basis)
                moments = products @ (measure * weight[:, None])
                block += moments.T @ moments
                if with_images:
                    target += weight[:, None] * (products.T @ moments)
        if with_images:
            cone.collect(multiplier, values, images)
    return block, images


def _pair_products(basis: Array) -> Array:
    """One row for each product of two columns, scaled so that dot products are trace inner products."""
    columns = np.ascontiguousarray(basis.T)
    side, doubled = len(columns), np.sqrt(2.0) * columns
    products = np.empty((side * (side + 1) // 2, len(basis)))
    np.square(columns, out=products[:side])
    start = side
    for offset in range(1, side):
        np.multiply(doubled[offset:], columns[:-offset], out=products[start : start + side - offset])
        start += side - offset
    return products


def _cholesky(matrix: Array) -> Array:
    """With the least relative shift of the diagonal that lets it succeed."""
    diagonal = matrix.diagonal().copy()
    for shift in (0.0, 1e-14, 1e-12, 1e-10):
        np.fill_diagonal(matrix, diagonal * (1 + shift))
        factor, failed = lapack.dpotrf(matrix, lower=1)
        if not failed:
            return factor
    raise np.linalg.LinAlgError("the Schur complement is singular")
