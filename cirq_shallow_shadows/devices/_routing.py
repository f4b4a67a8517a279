"""SWAPs for a preparation whose gates are not all on couplers.

The preparation must *end* on the placement, where the bricks are. All zeros do not mind where they
start. So it is routed backwards in time, from the placement, and then turned around.
"""

from collections.abc import Collection, Sequence
from typing import Any

import cirq
import networkx as nx

from cirq_shallow_shadows.devices._chip import Chip
from cirq_shallow_shadows.devices._preparation import Stretch, is_coupled, stretches_of


def routed(
    moments: Sequence[cirq.Moment], placed: Collection[cirq.Qid], chip: Chip
) -> list[Stretch]:
    """Returns the stretches of a preparation, all on coupled qubits.

    Args:
        moments: Small operations, on the device qubits where their qubits must end.
        placed: Those qubits. SWAPs use others only to join them up.
        chip: The chip.

    Raises:
        ValueError: If the qubits are in parts of the chip that no couplers join.
    """
    stretches = stretches_of(moments, chip)
    if all(is_coupled(operation, chip) for moment in moments for operation in moment):
        return stretches
    region = _joined_up(placed, chip.graph)
    router = cirq.RouteCQC(nx.Graph(chip.graph))
    mapper = cirq.HardCodedInitialMapper(dict(zip(region, region)))
    now = dict(zip(region, region))  # Where each qubit is, at the time that has been reached.
    backwards: list[Stretch] = []
    for stretch in reversed(stretches):
        moved = [moment.transform_qubits(now) for moment in (*stretch.moments, stretch.pause)]
        # Under the SWAPs so far, a gate beside a wait may have lost its coupler.
        *parts, last = stretches_of(moved, chip)
        own, pause = parts[0] if parts else Stretch(last.moments[:-1], stretch.pause)
        operations = [operation for moment in own for operation in moment]
        if not all(is_coupled(operation, chip) for operation in operations):
            circuit, _, swaps = router.route_circuit(
                cirq.Circuit(reversed(operations)), initial_mapper=mapper
            )
            own = list(circuit.moments[::-1])
            now = {qubit: swaps[node] for qubit, node in now.items()}
        backwards.append(Stretch(own, pause))
    return backwards[::-1]


def _joined_up(qubits: Collection[cirq.Qid], graph: Any) -> list[cirq.Qid]:
    """Adds the shortest bridges that make some qubits connected."""
    region = sorted(qubits)
    while len(parts := sorted(map(sorted, nx.connected_components(graph.subgraph(region))))) > 1:
        _, paths = nx.multi_source_dijkstra(graph, parts[0])
        bridges = [paths[qubit] for part in parts[1:] for qubit in part if qubit in paths]
        if not bridges:
            raise ValueError("The preparation needs routing, but its qubits are not connected.")
        region = sorted({*region, *min(bridges, key=len)})
    return region
