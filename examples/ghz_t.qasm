// The three-qubit GHZ-T state, (|000> + exp(i pi/4) |111>) / sqrt(2).
// Without noise its M is 1 + 4 (sqrt(2) - 1). To see what noise leaves of that:
//     qiskit-magic examples/ghz_t.qasm --noise depolarizing=0.01
OPENQASM 2.0;
include "qelib1.inc";
qreg q[3];
h q[0];
t q[0];
cx q[0], q[1];
cx q[1], q[2];
