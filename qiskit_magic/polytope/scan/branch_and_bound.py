"""The scan's kernel: branch and bound over the tree of stabilizer states.

No graph state below a node has an overlap above its *ceiling*, c(0, 0) + sum_{x != 0} max_z
|c(x, z)|, since its group holds one Pauli for each x. This file walks, in float64, the first moves
of each task and the Z moves that leave the top qubit. That is a tiny part of the tree, and the rest
of each node's subtree is left to a batch.
"""

from ...parallel.kernels import kernel
from ...pauli.indexing import Ints
from .. import simd
from ..tree import first_z_move, move_shift
from .batches import enqueue, search_batch
from .heap import Heap, cutoff, offer
from .workspace import PEAKS, Workspace, first_row, split

#: Checks in vain that narrow lanes may cause, beyond two for each three-qubit node visited.
_PATIENCE = 2000


@kernel(_nrt=False, error_model="numpy")
def search(work: Workspace, heap: Heap, tasks: Ints, cursor: Ints, stack: Ints) -> bool:
    """Search the subtrees that start with the moves in each row of ``tasks``.

    Threads share ``cursor``, the next task. ``stack`` is seven rows of n + 1 zeros. For each width
    they hold a node's path, its side, its next move, the move to stop at, the move whose children
    are there, the number of nodes that wait for a batch, and which of those take Z moves.

    Returns:
        False if the lanes gave up, so that the search must be repeated in wider ones.
    """
    nodes, n, width = work.nodes, work.num_qubits, work.lanes.shape[1]
    widest, patience = n - tasks.shape[1], _PATIENCE
    paths, sides, upcoming, end = stack[0], stack[1], stack[2], stack[3]
    taken, filled, with_z = stack[4], stack[5], stack[6]
    taken[n] = -1
    while True:
        task, k = simd.take_ticket(cursor), n
        if task >= len(tasks):
            break
        upcoming[n], end[n], sides[n - 1] = tasks[task, 0], tasks[task, 0] + 1, 1
        while k <= n:
            if k < 3 and upcoming[k] == 1 << k - work.real:
                upcoming[k] = first_z_move(taken[k + 1], k + 1)
            if sides[k - 1] == 0:
                sides[k - 1] = 1
            elif upcoming[k] < end[k]:
                # Neighbouring tasks often share their first move, whose children are still there.
                if k < n or upcoming[k] != taken[k]:
                    split(nodes, work, k, sides[k], upcoming[k])
                taken[k], sides[k - 1] = upcoming[k], 0
                upcoming[k] += 1
            else:
                k += 1
                continue
            side, next_z = sides[k - 1], first_z_move(taken[k], k)
            path = paths[k] | taken[k] << move_shift(k, n) | side << n - k
            ceiling = nodes[first_row(k - 1, side)] + nodes[PEAKS + 2 * (k - 1) + side]
            if k == 1:
                offer(heap, ceiling, path)
                continue
            k -= 1
            paths[k], sides[k - 1], upcoming[k], end[k] = path, 1, next_z, 2 << k
            if k > widest:
                upcoming[k] = move = tasks[task, n - k]
                end[k] = move + (move >> k > 0 or ceiling > cutoff(heap))
            elif k < 3:
                upcoming[k] = 0 if ceiling > cutoff(heap) else next_z
            else:
                end[k], has_z = 3 << k - 1, next_z < 2 << k
                if enqueue(work, heap, k, side, path, filled[k], has_z):
                    with_z[k] |= has_z << filled[k]
                    filled[k] += 1
                if filled[k] == width:
                    patience = search_batch(work, heap, k, filled[k], with_z[k], patience)
                    filled[k] = with_z[k] = 0
                    if patience < 0:
                        cursor[0] = len(tasks)
                        return False
    for k in range(3, widest + 1):
        if filled[k] and patience >= 0:
            patience = search_batch(work, heap, k, filled[k], with_z[k], patience)
    return patience >= 0
