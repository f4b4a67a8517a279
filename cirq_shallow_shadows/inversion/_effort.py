"""What an inverse will cost, from the ensemble alone."""

import math

from cirq_shallow_shadows._base._limits import check_memory, check_time
from cirq_shallow_shadows.ensembles._wiring import Wiring, name_of_gate
from cirq_shallow_shadows.walks._chain import layout_of
from cirq_shallow_shadows.walks._spectrum import check_mps

# The bond dimensions that the default fit reaches on a line of 50 qubits, from depth 2 on.
_USUAL_BONDS = {
    "uniform": (3, 6, 10, 10, 12, 16, 20, 24),
    "CZ": (5, 10, 14, 16, 16, 16, 20, 24),
    "ISWAP": (5, 14, 32, 48, 96),
}
# Measured on one core: a multiplication in a matrix product, the gathering of one of its entries,
# and the direct factorisation at one cut with few and with many sampled states.
_PER_MULTIPLICATION, _PER_ENTRY, _PER_SMALL_CUT, _PER_LARGE_CUT = 5e-11, 3e-9, 2e-3, 4e-2
_WAY_OUT = (
    "Use a lower depth, or a line in place of a ring. Pauli sums, stabilizer projectors and small "
    "dense observables need no inverse."
)


def usual_bond(wiring: Wiring) -> int:
    """Returns about the bond dimension of the inverse at the default tolerance."""
    if wiring.has_exact_inverse:
        return 1 + wiring.is_global
    bonds = _USUAL_BONDS[name_of_gate(wiring.gate)]
    return bonds[min(wiring.depth - 2, len(bonds) - 1)]


def is_ring(wiring: Wiring) -> bool:
    """Says whether the eigenvalues' MPS, and so the inverse, closes on itself."""
    layout = layout_of(wiring)
    return layout is not None and layout.periodic


def fit_seconds(wiring: Wiring) -> float:
    """Returns the rough time of the default fit on one core.

    Most of it goes into the search for the largest error, which evaluates t and v on thousands of
    patterns. The MPS of t has the bond dimension 2^(depth - 1), by Lemma 2 of the paper.
    """
    if wiring.has_exact_inverse:
        return 0.0
    sites, symbols = (wiring.num_qubits + 1) // 2, 2 if wiring.gate is None else 4
    patterns = min(symbols**sites, 6000 + 100 * sites * (symbols - 1))
    seconds = sites * (_PER_LARGE_CUT if usual_bond(wiring) > 16 else _PER_SMALL_CUT)
    for bond in math.exp2(min(wiring.depth - 1, 200)), usual_bond(wiring):
        entries = patterns * sites * symbols * bond ** (1 + is_ring(wiring))
        seconds += entries * (_PER_ENTRY + bond * _PER_MULTIPLICATION)
    return seconds


def check_fit(wiring: Wiring) -> None:
    """Refuses a fit that is past a limit, before the eigenvalues' MPS is built."""
    if wiring.has_exact_inverse or layout_of(wiring) is None:
        return
    job = f"Fitting the inverse on {wiring.num_qubits} qubits at depth {wiring.depth}"
    # The sites of t, and about 2000 sampled states on each side of each cut.
    sites, bond = (wiring.num_qubits + 1) // 2, 2 ** (wiring.depth - 1)
    check_memory(8 * bond * (4 * bond * min(sites, 2 * wiring.depth) + 6000 * sites), job, _WAY_OUT)
    check_time(fit_seconds(wiring), job, _WAY_OUT)
    check_mps(wiring)
