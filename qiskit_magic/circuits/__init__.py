"""The one reading of a circuit: its qubits, final measurements, light cone and noise."""
