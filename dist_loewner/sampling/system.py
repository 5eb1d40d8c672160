"""A large linear system as its sparse matrices."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..io.systems import matrices, netlist
from ..parallel import Array
from ..runtime import InputError
from ..runtime.files import PathLike

_USUAL_Z0 = 50.0  # ohm


@dataclass(frozen=True, eq=False)
class SparseSystem:
    """H(s) = (C0 + s C1 + ...) (A0 + s A1 + s^2 A2 + ...)^-1 B + feedthrough, for `sweep`.

    Parameters
    ----------
    matrices : sequence
        A0, A1, ..., such as [K, D, M] or [-A, E]: SciPy's, NumPy's or PETSc's, or None for zero. Each rank passes whole
        matrices, or its rows of PETSc's, which this then gathers collectively.
    B : matrix
        (unknowns, inputs)
    C : matrix or list of matrices, optional
        (outputs, unknowns); by default the transpose of B. [None, C1] gives velocities.
    feedthrough : matrix, optional
        (outputs, inputs)
    parameter, z0 : optional
        What the response is, for a network, as in `FrequencyData`.

    Examples
    --------
    >>> import scipy.sparse as sp
    >>> import dist_loewner as dl
    >>> dl.SparseSystem([sp.diags([1.0, 2.0]), sp.eye(2)], [1, 1])
    SparseSystem(2 unknowns, 1 x 1, degree 1)
    """

    matrices: Any
    B: Any
    C: Any = None
    feedthrough: Any = None
    _: KW_ONLY
    parameter: str | None = None
    z0: Any = None
    notices: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.matrices, list | tuple) or all(one is None for one in self.matrices):
            raise InputError("the matrices must be a list, such as [K, D, M] or [-A, E]")
        n = _sparse("a matrix", next(one for one in self.matrices if one is not None)).shape[0]
        A = [_sparse(f"the matrix of s^{k}", one, (n, n)) for k, one in enumerate(self.matrices)]
        B = _sparse("B", np.reshape(self.B, (-1, 1)) if _is_vector(self.B) else self.B, (n, None))
        terms = [B.T] if self.C is None else self.C if _is_list_of_matrices(self.C) else [self.C]
        p = _sparse("C", next(one for one in terms if one is not None)).shape[0]
        C = [_sparse("C", one, (p, n)) for one in terms]
        D = _sparse("the feedthrough", self.feedthrough, (p, B.shape[1])).toarray()
        if not (B.count_nonzero() and any(one.count_nonzero() for one in C)):
            raise InputError("B or C is zero")
        for name, value in (("matrices", A), ("B", B), ("C", C), ("feedthrough", D)):
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        ports = "{} x {}".format(*self.feedthrough.shape)
        return f"SparseSystem({self.unknowns:,} unknowns, {ports}, degree {len(self.matrices) - 1})"

    @property
    def unknowns(self) -> int:
        return int(self.B.shape[0])

    @classmethod
    def from_netlist(
        cls,
        path: PathLike,
        nodes: Sequence[str] | None = None,
        *,
        subckt: str | None = None,
        parameter: str = "Z",
        z0: Any = None,
    ) -> SparseSystem:
        """The nodal equations of a linear SPICE netlist, with its voltage sources shorted and its current sources open.

        The ports lie between ground and the `nodes`, or the pins of `subckt`. `parameter` is "Z", "Y" or "S".
        """
        found = netlist.equations(path, nodes, subckt, ports_conduct=parameter.upper() != "Z")
        return cls([found.G, found.C], found.B, parameter="Z", notices=found.notices)._as(parameter, z0)

    @classmethod
    def _from_file(cls, path: PathLike) -> SparseSystem:
        """From a MATLAB file, or a folder of Matrix Market or PETSc files."""
        found = matrices.read(path)
        if "A" in found:
            A = _sparse("A", found["A"])
            D = found["D"] if "D" in found and _sparse("D", found["D"]).count_nonzero() else None  # as in D = 0
            return cls([-A, found.get("E", sp.identity(A.shape[0]))], found["B"], found.get("C"), D)
        return cls([found["K"], found.get("D"), found["M"]], found["B"], found.get("C"))

    def _as(self, parameter: str | None, z0: Any) -> SparseSystem:
        """With these labels. Impedances are converted, by terminating their ports or by driving them with voltages."""
        parameter, (first, *others), ports = (parameter or self.parameter or "").upper(), self.matrices, self.B.shape[1]
        if self.parameter in (None, parameter):
            if z0 is not None and self.parameter == "S" and not np.all(self.z0 == z0):
                raise InputError("the system has its own reference impedance; z0= does not renormalise it")
            return replace(self, parameter=parameter or None, z0=self.z0 if z0 is None else z0)
        if self.parameter != "Z" or parameter not in ("S", "Y") or len(self.C) > 1 or self.feedthrough.any():
            raise InputError(f"this system's {self.parameter} parameters cannot be turned into {parameter}")
        (C,), B = self.C, self.B
        if parameter == "Y":
            A = [sp.bmat([[first, -B], [C, None]]), *(sp.block_diag([one, np.zeros((ports, ports))]) for one in others)]
            return replace(
                self, matrices=A, B=sp.eye(len(B.indptr) - 1 + ports, ports, -self.unknowns), C=None, parameter="Y"
            )
        ohms = np.ravel(_USUAL_Z0 if z0 is None else z0)
        if len(ohms) not in (1, ports) or not np.all(np.isreal(ohms) & (ohms > 0)):
            raise InputError("z0 must be one positive resistance, or one for each port")
        roots = sp.diags(np.broadcast_to(ohms, ports) ** -0.5)
        A = [first + B @ roots @ roots @ C, *others]
        return replace(
            self, matrices=A, B=B @ roots, C=2 * roots @ C, feedthrough=-np.eye(ports), parameter="S", z0=ohms
        )

    def _outputs(self, s: complex, rows: Array, first: int) -> Array:
        """What these rows of the field, from `first` on, add to the response."""
        return np.sum([s**k * (one[:, first : first + len(rows)] @ rows) for k, one in enumerate(self.C)], axis=0)

    def _fingerprint(self) -> str:
        digest = hashlib.sha256(self.feedthrough.tobytes())
        for one in (*self.matrices, self.B, *self.C):
            for part in (one.indptr.astype(np.int64), one.indices.astype(np.int64), one.data):
                digest.update(np.ascontiguousarray(part).data)
        return digest.hexdigest()


def _is_vector(value: Any) -> bool:
    return isinstance(value, list | tuple | np.ndarray) and np.ndim(value) == 1


def _is_list_of_matrices(value: Any) -> bool:
    """A list of rows of numbers is one matrix."""
    return isinstance(value, list | tuple) and any(
        not isinstance(one, list | tuple) and not np.isscalar(one) for one in value
    )


def _sparse(name: str, value: Any, shape: tuple[int | None, int | None] = (None, None)) -> Any:
    """As a CSR array of that shape, in which None stands for any size. A plain zero has every shape."""
    if None not in shape and (value is None or (np.isscalar(value) and value == 0)):
        return sp.csr_array(shape)
    try:
        value = _gathered(value) if hasattr(value, "getOwnershipRange") else value
        found = sp.csr_array(value if sp.issparse(value) else np.atleast_2d(value))
        found = found.astype(np.result_type(found.dtype, float))  # a copy, which may be tidied in place
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a matrix of numbers") from error
    if any(wanted not in (None, size) for wanted, size in zip(shape, found.shape)):
        wanted = " x ".join("any" if size is None else f"{size:,}" for size in shape)
        raise InputError(f"{name} is {found.shape[0]:,} x {found.shape[1]:,}, but must be {wanted}")
    if not np.isfinite(found.data).all():
        raise InputError(f"{name} has NaN or infinite entries")
    found.sum_duplicates()
    return found if found.data.imag.any() else found.real


def _gathered(given: Any) -> Any:
    """The whole of a PETSc matrix or vector. Collective over its ranks."""
    if hasattr(given, "getArray"):
        own = sp.csr_array(given.array_r[:, None])
    else:
        starts, columns, values = (copy := given.convert("aij", type(given)())).getValuesCSR()
        own = sp.csr_array((values, columns, starts), (len(starts) - 1, given.getSize()[1]))
        copy.destroy()
    return sp.vstack(given.getComm().tompi4py().allgather(own))
