"""The one- and two-qubit Clifford groups as tables and Cirq gates, and Paulis as bits."""
