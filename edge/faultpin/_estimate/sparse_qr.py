"""The QR factors of a tall sparse matrix, one small dense front at a time. scipy has no sparse QR.

A front is a run of columns, with every row that begins in them. Householder reflections make it triangular, and what
is left of its rows goes on to later fronts. Each reflection pivots on the largest entry of its column, which keeps
light rows exact beside heavy ones (Powell and Reid, 1969).

The kernels are plain loops over arrays made outside them, which keeps their compiling short. Indices are unsigned,
since one that may be negative costs a test at every use.
"""

import numpy as np
from numba import njit

from faultpin._phases import Array

_FIRST_ROOM = 5
"""Times the matrix's own entries. It is enough for a radial network, and is raised where it is not."""
_FIRST_FRONT_CELLS = 2**14
_NO_ROOM, _FRONT_TOO_LARGE = -1, -2
_ONE, _TWO, _THREE = np.arange(1, 4, dtype=np.uint64)
_kernel = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})


class SparseQR:
    """A right-hand side is one vector, or many columns, which are reflected in single precision."""

    def __init__(self, starts: Array, columns: Array, values: Array, front_ends: Array, least_norm: float) -> None:
        """The rows are as in a CSR matrix, where an entry may be repeated. `front_ends` is the column after each front.

        A column that adds less than `least_norm` to those before it is left out, and is zero in every solution.
        """
        self._height, width = len(starts) - 1, int(front_ends[-1])
        room, cells = _FIRST_ROOM * len(values) + len(starts), _FIRST_FRONT_CELLS
        while True:
            # The rows that the fronts make are kept after the matrix's own, and `_q` has the reflection that made each.
            self._rows, self._q = _with_room(room), _with_room(room)
            for kept, given in zip(self._rows, (starts, columns, values), strict=True):
                kept[: len(given)] = given
            self._q[0][self._height] = 0
            by_column, by_row = np.full((4, width), -1, np.int32), np.empty((3, room), np.int32)
            by_row[0, : self._height] = np.arange(self._height)
            work = (by_column, by_row, np.empty(cells))
            self._count = _factorise(*self._rows, *self._q, self._height, front_ends, least_norm, *work)
            if self._count >= 0:
                break
            room, cells = (8 * room, cells) if self._count == _NO_ROOM else (room, 16 * cells)
        self._r_rows = by_column[0]
        self._pivots = by_row[0, self._r_rows[self._r_rows >= 0]]

    def residuals(self, right: Array) -> Array:
        """Rows that are left out at the end of `right` are zero, here and below."""
        work = self._reflected(right)
        work[self._pivots] = 0
        self._reflect(work, self._count - 1, self._height - 1, -1)
        return work[: len(right)]

    def residual_square(self, right: Array) -> float:
        """The sum of one vector's squared residuals, in half the time that they take."""
        work = self._reflected(right)
        work[self._pivots] = 0
        return float(work @ work)

    def solution(self, right: Array) -> Array:
        reduced = np.zeros((len(self._r_rows), *right.shape[1:]))
        reduced[self._r_rows >= 0] = self._reflected(right)[self._pivots]
        return self.divided(reduced)

    def divided(self, reduced: Array) -> Array:
        """The inverse of R times it, in place. For white noise this has the covariance of the solution."""
        _substitute(*self._rows, self._r_rows, reduced.reshape(len(reduced), -1))
        return reduced

    def _reflected(self, right: Array) -> Array:
        work = np.zeros((self._height, *right.shape[1:]), float if right.ndim == 1 else np.float32)
        work[: len(right)] = right
        self._reflect(work, self._height, self._count, 1)
        return work

    def _reflect(self, work: Array, first: int, stop: int, step: int) -> None:
        if work.ndim == 1:
            _reflect_vector(*self._q, first, stop, step, work)
        else:
            _reflect_columns(*self._q, first, stop, step, work, np.empty(work.shape[1], np.float32))


def _with_room(entries: int) -> tuple[Array, Array, Array]:
    return np.empty(entries, np.uint32), np.empty(entries, np.uint32), np.empty(entries)


@_kernel
def _factorise(
    starts: Array,
    columns: Array,
    values: Array,
    q_starts: Array,
    q_rows: Array,
    q_values: Array,
    count: int,
    front_ends: Array,
    least_norm: float,
    by_column: Array,
    by_row: Array,
    front: Array,
) -> int:
    """Gives the number of rows, with those that it made. A made row's `origin` is the given row that it grew from."""
    r_rows, first_waiting, place, used = by_column[0], by_column[1], by_column[2], by_column[3]
    origin, next_waiting, members = by_row[0], by_row[1], by_row[2]
    begin = queued = 0
    for end in front_ends:
        # Each new row waits for its first column.
        for row in range(queued, count):
            first = np.int64(len(place))
            for entry in range(starts[row], starts[row + 1]):
                if columns[entry] < first:
                    first = np.int64(columns[entry])
            if begin <= first < len(place):
                next_waiting[row], first_waiting[first] = first_waiting[first], row

        # The front's rows, and its columns in order.
        queued, height, width = count, 0, end - begin
        for column in range(begin, end):
            used[column - begin] = column
            row = first_waiting[column]
            while row >= 0:
                members[height] = row
                height += 1
                for entry in range(starts[row], starts[row + 1]):
                    later = columns[entry]
                    if later >= end and place[later] < 0:
                        at, place[later] = width, 0
                        while at > end - begin and used[at - 1] > later:
                            used[at] = used[at - 1]
                            at -= 1
                        used[at] = later
                        width += 1
                row = next_waiting[row]
        stride = width + 3
        if height * stride > len(front):
            return _FRONT_TOO_LARGE
        if starts[count] + width * width >= len(values) or q_starts[count] + height * width >= len(values):
            return _NO_ROOM

        for at in range(width):
            place[used[at]] = at
        for k in range(height * stride):
            front[k] = 0.0
        for member in range(height):
            for entry in range(starts[members[member]], starts[members[member] + 1]):
                front[np.uint64(member * stride + place[columns[entry]])] += values[entry]
            members[member] = origin[members[member]]

        for at in range(width):
            place[used[at]] = -1
            first_q = last_q = pivot_q = np.uint64(q_starts[count])
            square = largest = 0.0
            for member in range(height):
                value = front[np.uint64(member * stride + at)]
                q_rows[last_q], q_values[last_q] = member, value
                square += value * value
                if abs(value) > largest:
                    largest, pivot_q = abs(value), last_q
                last_q += np.uint64(value != 0.0)
            norm = np.sqrt(square)
            if norm <= (least_norm if used[at] < end else 0.0):
                continue
            pivot, scale = np.int64(q_rows[pivot_q]), 1 / np.sqrt(norm * (norm + largest))
            diagonal = -norm if q_values[pivot_q] > 0 else norm
            q_values[pivot_q] -= diagonal
            for entry in range(first_q, last_q):
                q_values[entry] *= scale

            # Four columns at a time, so that their sums stay in registers. The stride leaves room for that.
            for k in range(at + 1, width, 4):
                a = b = c = d = 0.0
                for entry in range(first_q, last_q):
                    share, cell = q_values[entry], np.uint64(q_rows[entry] * stride + k)
                    a += share * front[cell]
                    b += share * front[cell + _ONE]
                    c += share * front[cell + _TWO]
                    d += share * front[cell + _THREE]
                if a == 0.0 and b == 0.0 and c == 0.0 and d == 0.0:
                    continue
                for entry in range(first_q, last_q):
                    share, cell = q_values[entry], np.uint64(q_rows[entry] * stride + k)
                    front[cell] -= share * a
                    front[cell + _ONE] -= share * b
                    front[cell + _TWO] -= share * c
                    front[cell + _THREE] -= share * d
            for entry in range(first_q, last_q):
                q_rows[entry] = members[q_rows[entry]]

            # The pivot's row is done. It leaves the front, and the last row takes its place.
            front[pivot * stride + at], last, height = diagonal, np.uint64(starts[count]), height - 1
            for k in range(at, width):
                cell = np.uint64(pivot * stride + k)
                columns[last], values[last] = used[k], front[cell]
                last += np.uint64(front[cell] != 0.0)
                front[cell] = front[np.uint64(height * stride + k)]
            origin[count], members[pivot] = members[pivot], members[height]
            if used[at] < end:
                r_rows[used[at]] = count
            count += 1
            starts[count], q_starts[count] = last, last_q
        begin = end
    return count


@_kernel
def _reflect_vector(starts: Array, rows: Array, values: Array, first: int, stop: int, step: int, work: Array) -> None:
    for made in range(first, stop, step):
        along = 0.0
        for entry in range(starts[made], starts[made + 1]):
            along += values[entry] * work[rows[entry]]
        if along != 0.0:
            for entry in range(starts[made], starts[made + 1]):
                work[rows[entry]] -= values[entry] * along


@_kernel
def _reflect_columns(
    starts: Array, rows: Array, values: Array, first: int, stop: int, step: int, work: Array, along: Array
) -> None:
    for made in range(first, stop, step):
        for k in range(len(along)):
            along[k] = 0
        for entry in range(starts[made], starts[made + 1]):
            row, share = rows[entry], np.float32(values[entry])
            for k in range(len(along)):
                along[k] += share * work[row, k]
        for entry in range(starts[made], starts[made + 1]):
            row, share = rows[entry], np.float32(values[entry])
            for k in range(len(along)):
                work[row, k] -= share * along[k]


@_kernel
def _substitute(starts: Array, columns: Array, values: Array, r_rows: Array, solved: Array) -> None:
    for column in range(len(solved) - 1, -1, -1):
        row, scale = r_rows[column], 0.0
        if row >= 0:
            scale = 1 / values[starts[row]]
            for entry in range(starts[row] + np.uint32(1), starts[row + 1]):
                later, value = columns[entry], values[entry]
                for k in range(solved.shape[1]):
                    solved[column, k] -= value * solved[later, k]
        for k in range(solved.shape[1]):
            solved[column, k] *= scale
