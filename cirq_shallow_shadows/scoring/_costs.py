"""The cost model: how long each route takes, and what an exact value is worth.

Times are seconds on one core. They come from counts of operations, with rates that were measured
once, and never from a clock, so that every machine takes the same routes. They are good to a factor
of about three. The price of exact eigenvalues is in `walks._evaluation`, that of an inverse
in `inversion._effort`, and that of the trellis in `_mps_route`; `_choice` weighs them all.
"""

import math

import numpy as np

from cirq_shallow_shadows.cliffords._paulis import Letters
from cirq_shallow_shadows.ensembles._wiring import Wiring
from cirq_shallow_shadows.inversion._effort import is_ring, usual_bond
from cirq_shallow_shadows.walks._light_cone import light_cones
from cirq_shallow_shadows.walks._particles import (
    MOST_PARTICLES,
    USUAL_PARTICLES,
    rough_log_eigenvalues,
)
from cirq_shallow_shadows.walks._walk import SINGLE, Walk

# Which form an operator is given before a route is chosen.

# A table of at most so many terms is scored faster term by term, and each term is then tallied.
FEW_TERMS_OF_TABLE = 64
# An MPO is listed as terms if it has at most this many for each pair of sites, which covers any
# two-body Hamiltonian, and at most so many in all, which takes about a second to find.
TERMS_PER_PAIR_OF_SITES, MOST_TERMS_OF_MPO = 8, 20_000
# A table of 4^12 coefficients takes 134 MB, and about a second to make.
MOST_QUBITS_OF_TABLE = 12
# A state on all qubits has the vector route as well, which beats a table larger than this.
MOST_QUBITS_OF_QUICK_TABLE = 10

# Which route a pure state takes.

# A vector this small takes under 10 ms a circuit, which an exact value is worth.
MOST_QUBITS_OF_QUICK_VECTOR = 16
# A projector squares a state's bond, and past this one its chain is slow even to write down.
LARGEST_QUICK_BOND = 8

# Which route a stabilizer group takes. A *member* is a stabilizer that a circuit measures.

# So few members are listed faster than any sweep can start.
FEW_MEMBERS = 64
# Listing 2^22 members takes about 300 MB. Of a larger subgroup a random part is listed.
MOST_LISTED_GENERATORS = 22
# The same for the particle filter, where it bounds a circuit's time to about 50 ms.
MOST_FILTERED_GENERATORS = 10
# The filter raises a second moment by a tenth. So exact eigenvalues are worth a millisecond for
# each circuit in any case, and else four times the filter's time.
WORTH_OF_EXACT_CIRCUIT, WORTH_OF_EXACT_IN_FILTERS = 1e-3, 4
# Leaving out members can multiply the variance, so any route that keeps them all is worth far more.
WORTH_OF_WHOLE_SUBGROUP = 0.25
# A fitted inverse has a bias. It is used only for more members than this, where it also saves more
# than so many seconds in all.
MOST_MEMBERS_WITHOUT_INVERSE, WORTH_OF_NO_BIAS = 2**11, 5.0
# Stabilizers can do without an inverse, so they wait only this many seconds for its fit.
WORTH_OF_A_FIT = 10.0
# Work that is done once is shared among this many circuits, when routes are compared. Using the
# real number would give a slice of a shadow another route, and other values, than the whole.
USUAL_CIRCUITS = 10_000

# Memory: a brick of a term's light cone while the cones are sorted, and a sampled term's signs in
# the 64 circuits of each of a few threads.
BYTES_PER_CONE_BRICK, BYTES_PER_SAMPLED_TERM = 40, 2048
# The probability to be measured is found for this many terms, in about a millisecond.
_PRICED_TERMS = 16

# Measured rates.

# One look-up in a gate's table, one step on a word of bits, or one entry of a vector.
_STEP = 1e-9
# The particle filter at one brick: the guide, and then each particle.
_GUIDE_PER_BRICK, _PARTICLE_PER_BRICK = 1.7e-7, 1.1e-9
# The trellis at one site, whatever its size, and for one multiplication.
_SWEEP_PER_SITE, _SWEEP_PER_PRODUCT = 1e-6, 2e-10


def measuring_seconds(wiring: Wiring, num_strings: int, repetitions: int) -> float:
    """Returns the time to find and read what one circuit measured of some strings' products."""
    size = wiring.num_qubits
    pushing = num_strings * (size + wiring.num_bricks + num_strings)
    return _STEP * (pushing + repetitions * (size + 4 * num_strings))


def terms_seconds(wiring: Wiring, num_terms: int, cone_bricks: float, repetitions: int) -> float:
    """Returns one circuit's time for Pauli terms, which 64 circuits pass side by side.

    `cone_bricks` is the size of all the terms' light cones added up.
    """
    reading = min(wiring.num_qubits, num_terms + cone_bricks) * repetitions
    return _STEP * (1 + reading + min(wiring.num_bricks, cone_bricks) + cone_bricks / 4 + num_terms)


def table_seconds(wiring: Wiring, size: int, repetitions: int) -> float:
    """Returns one circuit's time for a dense operator on `size` qubits."""
    return measuring_seconds(wiring, 2 * size, repetitions) + _STEP * 10 * math.pow(2, size)


def vector_seconds(wiring: Wiring, repetitions: int) -> float:
    """Returns one circuit's time for the projector on a vector of all qubits."""
    size = wiring.num_qubits
    evolving = _STEP * math.pow(2, size) * (3 * size + wiring.num_bricks)
    return evolving + measuring_seconds(wiring, 2 * size, repetitions)


def unitary_seconds(wiring: Wiring, repetitions: int) -> float:
    """Returns the least that one circuit of local unitaries takes, which is to read its shots."""
    return 10 * _STEP * wiring.num_qubits * (10 + repetitions)


def path_seconds(wiring: Wiring) -> float:
    """Returns the time to follow one Pauli through one circuit."""
    return 3 * _STEP * (wiring.num_qubits + wiring.num_bricks)


def filter_seconds(wiring: Wiring, members: float) -> float:
    """Returns one circuit's time in the particle filter, for a mean number of stabilizers.

    Their scores add up to about 1, which earns them about two usual runs between them.
    """
    runs = min(members, 2**MOST_FILTERED_GENERATORS)
    particles = min(2 * USUAL_PARTICLES, runs * MOST_PARTICLES)
    per_brick = runs * _GUIDE_PER_BRICK + particles * _PARTICLE_PER_BRICK
    return float(runs * path_seconds(wiring) + wiring.num_bricks * per_brick)


def listing_seconds(wiring: Wiring, members: float, repetitions: int) -> float:
    """Returns one circuit's time to list, unpack and add up its members, without eigenvalues."""
    passes = min(repetitions, math.log2(2 + members))
    return _STEP * members * (2 * wiring.num_qubits + 2 * passes)


def rough_cone_bricks(wiring: Wiring, letters: Letters) -> float:
    """Returns about the sizes of some strings' light cones added up, without finding them."""
    if wiring.is_global:
        return len(letters) * wiring.num_bricks
    # On a line each qubit reaches a triangle of bricks. Neighbours share much of theirs.
    triangles = np.count_nonzero(letters) * wiring.depth * (wiring.depth + 1) / 2
    return float(min(triangles, len(letters) * wiring.num_bricks))


def guides_seconds(cone_bricks: float) -> float:
    """Returns the time to find the filter's guides for light cones of so many bricks in all."""
    return _GUIDE_PER_BRICK * cone_bricks


def filtered_terms_seconds(wiring: Wiring, letters: Letters) -> float:
    """Returns one circuit's time in the particle filter, for those of some terms that it hits."""
    priced = letters[:: math.ceil(len(letters) / _PRICED_TERMS)]
    probabilities = np.exp2(rough_log_eigenvalues(Walk(wiring, SINGLE), priced))
    per_brick = _GUIDE_PER_BRICK + MOST_PARTICLES * _PARTICLE_PER_BRICK
    each = path_seconds(wiring) + light_cones(wiring, priced).bricks.sum(axis=1) * per_brick
    return float(len(letters) * np.mean(probabilities * each))


def sweep_seconds(wiring: Wiring, width: int, repetitions: int) -> float:
    """Returns one circuit's time to sweep a subgroup with an inverse.

    At most `width` of its generators meet at a site. A ring carries both ends of the bond along.
    """
    bond = usual_bond(wiring)
    products = math.pow(2, min(width, 100)) * bond ** (3 if is_ring(wiring) else 2)
    per_site = _SWEEP_PER_SITE + 4 * _SWEEP_PER_PRODUCT * products
    return (repetitions + 1) * wiring.num_qubits / 2 * per_site
