// A T state in the three-qubit repetition code, and a flag that checks one parity.
OPENQASM 2.0;
include "qelib1.inc";
qreg data[3];
qreg check[1];
creg flag[1];
h data[0];
t data[0];
cx data[0], data[1];
cx data[1], data[2];
cx data[0], check[0];
cx data[2], check[0];
measure check[0] -> flag[0];
