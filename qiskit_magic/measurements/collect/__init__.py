"""Taking shots from Qiskit's primitives and backends.

``runners`` finds out what a runner is, and ``private`` seeds a copy of it. ``preparation`` fits
the circuit to it once, ``bases`` chooses what to measure and ``rotations`` builds those circuits.
``jobs`` packs, sends and reads jobs, ``journal`` keeps what has arrived, and ``run`` drives them.
``manual`` hands the circuits to a user who runs them alone.
"""
