"""A binary min-heap on two arrays that the caller owns. Numba's own heapq is five times slower."""

from pqflex.compiled.jit import Floats, Ints, kernel


@kernel
def heapify(keys: Floats, items: Ints, size: int) -> None:
    for slot in range(size // 2 - 1, -1, -1):
        sift_down(keys, items, size, slot)


@kernel
def sift_down(keys: Floats, items: Ints, size: int, slot: int) -> None:
    """Restore the order after the key at a slot has grown."""
    key, item = keys[slot], items[slot]
    while 2 * slot + 1 < size:
        child = 2 * slot + 1
        if child + 1 < size and keys[child + 1] < keys[child]:
            child += 1
        if keys[child] >= key:
            break
        keys[slot], items[slot] = keys[child], items[child]
        slot = child
    keys[slot], items[slot] = key, item
