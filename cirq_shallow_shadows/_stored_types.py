"""The table of all classes that files and JSON can hold, and the resolver for Cirq's JSON."""

from typing import Any

from cirq_shallow_shadows._base._json import NAMESPACE
from cirq_shallow_shadows._base._type_table import declare_stored_types
from cirq_shallow_shadows.bounds._norm_bounds import NormBounds
from cirq_shallow_shadows.calibration._calibration import CalibratedChannel
from cirq_shallow_shadows.channel._channel import MeasurementChannel
from cirq_shallow_shadows.channel._noise import PauliNoise
from cirq_shallow_shadows.ensembles._brickwork import Brickwork
from cirq_shallow_shadows.ensembles._ensemble import Settings
from cirq_shallow_shadows.ensembles._global import GlobalClifford
from cirq_shallow_shadows.ensembles._layered import LayeredEnsemble
from cirq_shallow_shadows.observables._hermitian import Hermitian
from cirq_shallow_shadows.observables._projector import Projector
from cirq_shallow_shadows.planning._plan import Plan
from cirq_shallow_shadows.shadows._shadow import Shadow
from cirq_shallow_shadows.uncertainty._estimate import Estimate

# The names are part of the formats, and must outlive any renaming of a class.
_STORED_TYPES: dict[str, type] = {
    "Brickwork": Brickwork,
    "CalibratedChannel": CalibratedChannel,
    "Estimate": Estimate,
    "GlobalClifford": GlobalClifford,
    "Hermitian": Hermitian,
    "LayeredEnsemble": LayeredEnsemble,
    "MeasurementChannel": MeasurementChannel,
    "NormBounds": NormBounds,
    "PauliNoise": PauliNoise,
    "Plan": Plan,
    "Projector": Projector,
    "Settings": Settings,
    "Shadow": Shadow,
}
declare_stored_types(_STORED_TYPES)


def JSON_RESOLVER(cirq_type: str) -> Any:
    """Lets `cirq.read_json` read what `cirq.to_json` wrote of this package's values.

    Examples:
        >>> text = cirq.to_json(css.Estimate(0.5, 0.01))
        >>> resolvers = [css.JSON_RESOLVER, *cirq.DEFAULT_RESOLVERS]
        >>> print(cirq.read_json(json_text=text, resolvers=resolvers))
        0.500 ± 0.010
    """
    namespace, _, name = cirq_type.rpartition(".")
    return _STORED_TYPES.get(name) if namespace == NAMESPACE else None
