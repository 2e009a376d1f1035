"""The one compiled loop behind charge blocks. It is loaded when the first of them is moved."""

from numba import uint64

from tadm_core.compiling import compiled
from tadm_core.networks.train import Array

__all__ = ["copy_boxes"]


@compiled
def copy_boxes(boxes: Array, source: Array, out: Array) -> None:
    """Each row of `boxes` has a start and three strides in `source`, a start and two strides in
    `out`, whose last is one, and three counts."""
    for box in range(len(boxes)):
        start, plane, row, step = boxes[box, 0], boxes[box, 1], boxes[box, 2], boxes[box, 3]
        for i in range(boxes[box, 7]):
            for j in range(boxes[box, 8]):
                read = start + i * plane + j * row
                write = boxes[box, 4] + i * boxes[box, 5] + j * boxes[box, 6]
                if step == uint64(1):
                    for k in range(boxes[box, 9]):
                        out[write + k] = source[read + k]
                else:
                    for k in range(boxes[box, 9]):
                        out[write + k] = source[read + k * step]
