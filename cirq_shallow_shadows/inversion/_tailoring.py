"""An inverse that is accurate just where one state's projector has its weight.

The default fit meets its tolerance on every support. It needs most of its bond dimension for the
sparsest ones, on which a state of many qubits has almost none of its weight. A fidelity's bias is
at most the root mean square of t·v - 1 under that weight, so a far smaller bond dimension gives the
same bound, and a snapshot's time falls with the square of that dimension.
"""

import math

import numpy as np

from cirq_shallow_shadows._base._parallel import progress_bar
from cirq_shallow_shadows._base._seeds import Purpose, generator
from cirq_shallow_shadows.ensembles._wiring import Wiring
from cirq_shallow_shadows.inversion._effort import check_fit, usual_bond
from cirq_shallow_shadows.inversion._fitting import rough_truncations
from cirq_shallow_shadows.inversion._inverse import DEFAULT_TOLERANCE, FittedInverse, inverse_of
from cirq_shallow_shadows.inversion._patterns import LISTABLE, SymbolChain
from cirq_shallow_shadows.inversion._sampled_error import ErrorSample
from cirq_shallow_shadows.observables._pauli_mps import PauliMPS
from cirq_shallow_shadows.walks._spectrum import Spectrum

# Up to this bond dimension the default inverse is quick to use, and one fit serves every state.
_LARGEST_SHARED_BOND = 16
# What a state of low bond dimension usually gets where the default is larger.
_USUAL_TAILORED_BOND = 32


def usual_bond_for_state(wiring: Wiring) -> int:
    """Returns about the bond dimension of `inverse_for_state`."""
    return min(usual_bond(wiring), _USUAL_TAILORED_BOND)


def inverse_for_state(spectrum: Spectrum, projector: PauliMPS) -> FittedInverse:
    """Returns an inverse of low bond dimension with negligible bias on a pure state's projector.

    It is the default inverse wherever that is small, or its largest error certain. Otherwise it
    serves this projector alone, and its `max_error` is infinite. Nothing in it depends on data.
    """
    model = spectrum.model
    if usual_bond(model.wiring) <= _LARGEST_SHARED_BOND:
        return inverse_of(spectrum)
    check_fit(model.wiring)
    target = SymbolChain.of(model.mps())
    if target.num_patterns <= LISTABLE:
        return inverse_of(spectrum)
    random = generator(0, Purpose.FIT)
    sample = ErrorSample.of(projector, target, random)
    with progress_bar(None, "fitting the inverse", "bond") as bar, np.errstate(all="ignore"):
        for candidate in rough_truncations(target, random):
            bar.update()
            if sample.meets(candidate, DEFAULT_TOLERANCE):
                return FittedInverse(model, [candidate], DEFAULT_TOLERANCE, math.inf)
    return inverse_of(spectrum)
