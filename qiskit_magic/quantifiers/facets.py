"""The facet that a state violates most, from the facet of its core.

If b - a is a facet on k qubits, its product with the projector onto a basis state of the other
qubits is a facet on all of them. Without the maximally mixed qubits in that projector, it is only
a face.
"""

from ..geometry import supporting_facet
from ..geometry.hyperplane import Hyperplane
from ..pauli import strings as st
from .lifting import Operator, sector_strings
from .problems import Proofs, Scale


def violated_facet(problem: Scale, proofs: Proofs) -> Hyperplane:
    """Return a facet whose a.p / b(a) is the scale."""
    frame = problem.frame
    whole, size = frame.clifford, len(frame.zs)
    sector, empty = problem.worst_sector(proofs)
    projector = [*sector_strings(frame, sector)]
    if empty:
        projector[-1] = st.negated(projector[-1])
    projector += whole.zs[size : size + frame.num_mixed]
    terms: list[tuple[st.String, float]]
    if proofs:
        core = supporting_facet(problem.point(proofs, sector), proofs[sector].coefficients)
        if frame.is_plain:
            return core
        terms = [(frame.image(st.from_label(label)), c) for label, c in core.terms.items()]
        bound = core.bound
    else:  # one qubit's projector gives way to a face of its octahedron
        z = projector.pop()
        x = next(x for x in whole.xs if st.anticommute(x, z))
        terms, bound = [(x, -1), (st.times((0, 0, 1), st.times(x, z)), -1), (z, -1)], 1
    return Operator(frame, [*terms, (st.IDENTITY, -bound)], projector, bound).write_out()
