"""Soft decisions on a trellis of eight states, by the max-log BCJR algorithm.

A state is the last three bits, newest lowest. `branches[k, oldest, state]` is the log-likelihood of
entering `state` at step k from the state whose top bit is `oldest`.
"""

import numpy as np

from gsd.arrays import Array, Soft
from gsd.jit import kernel

STATES = 8


@kernel
def middle_bit_margins(branches: Array) -> Soft:
    """For each step, by how much the best path whose state has middle bit 1 beats the best with 0."""
    count = len(branches)
    forward = np.zeros((count + 1, STATES), np.float32)
    for k in range(count):
        level = forward[k, 0]
        for state in range(STATES):
            low = forward[k, state >> 1] + branches[k, 0, state]
            forward[k + 1, state] = max(low, forward[k, state >> 1 | 4] + branches[k, 1, state]) - level
    margins, backward = np.empty(count, np.float32), np.zeros((2, STATES), np.float32)
    for k in range(count - 1, -1, -1):
        now, earlier = k & 1, ~k & 1
        zero = one = np.float32(-1e30)
        for state in (0, 1, 4, 5):
            zero = max(zero, forward[k + 1, state] + backward[now, state])
            one = max(one, forward[k + 1, state | 2] + backward[now, state | 2])
        margins[k] = one - zero
        level = backward[now, 0]
        for state in range(STATES):
            even = state << 1 & 7
            low = branches[k, state >> 2, even] + backward[now, even]
            backward[earlier, state] = (
                max(low, branches[k, state >> 2, even | 1] + backward[now, even | 1]) - level
            )
    return margins
