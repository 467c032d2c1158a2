"""The board on which jobs are posted, and from which threads take them without the GIL.

A thread that went back to Python between jobs would spend longer waiting for the GIL than working.
So a helper stays in compiled code for its whole life, and sleeps on a lock of its own: its bell.
"""

from typing import Any

import numpy as np
from numba import carray, types
from numba.extending import intrinsic

from lgsbf_env.arrays import Ints
from lgsbf_env.jit import allocating, entry, entry_over, inlined
from lgsbf_env.jit.routine import DONE, ROW, succeeds

# A board has these counters, which only rise, and two flags. Jobs are numbered by their posting.
POSTED, TAKEN, FINISHED, CALLED_OFF, CLOSED = range(5)
# Its other rows: by job, the address of its row; by place in the order of finishing, a job's
# number and 1; and by helper, its bell, and whether it is asleep. The first two are rings.
COUNTERS, _ADDRESSES, _ORDER, _BELLS, _ASLEEP = range(5)
NOT_YET = -1
_PATIENCE = 20_000  # looks at the board, or some 0.3 ms; a nap would often outlast the job

# Python's own locks, which need no GIL.
_new_lock = types.ExternalFunction("PyThread_allocate_lock", types.intp())
_acquire = types.ExternalFunction("PyThread_acquire_lock", types.intc(types.intp, types.intc))
_release = types.ExternalFunction("PyThread_release_lock", types.void(types.intp))
_free = types.ExternalFunction("PyThread_free_lock", types.void(types.intp))
_WAIT = 1


def new_board(jobs: int, helpers: int) -> Ints:
    """With room for so many jobs at a time."""
    return np.zeros((_ASLEEP + 1, max(jobs, helpers, CLOSED + 1)), np.int64)


@intrinsic
def _pointer(_: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), emit


def _word(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    words = context.make_array(signature.args[0])(context, builder, values[0])
    return builder.gep(words.data, [values[1]])


# These three are atomic, and also order all other memory.
@intrinsic
def _read(_: Any, words: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(_word(context, builder, signature, values), "seq_cst", 8)

    return types.int64(words, types.int64), emit


@intrinsic
def _swap(_: Any, words: Any, index: Any, value: Any) -> Any:
    """Returns the old value."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = _word(context, builder, signature, values)
        return builder.atomic_rmw("xchg", word, values[2], "seq_cst")

    return types.int64(words, types.int64, types.int64), emit


@intrinsic
def _raise_from(_: Any, words: Any, index: Any, value: Any) -> Any:
    """Add 1, unless another thread has changed the word from this value. Returns whether it did."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word, raised = (
            _word(context, builder, signature, values),
            builder.add(values[2], values[2].type(1)),
        )
        return builder.extract_value(builder.cmpxchg(word, values[2], raised, "seq_cst"), 1)

    return types.boolean(words, types.int64, types.int64), emit


@inlined
def _wake(board: Ints, helper: int) -> bool:
    if not (_read(board[_ASLEEP], helper) and _swap(board[_ASLEEP], helper, 0)):
        return False
    _release(board[_BELLS, helper])
    return True


@entry
def post(board: Ints, address: int, helpers: int) -> None:
    number = board[COUNTERS, POSTED]
    board[_ADDRESSES, number % board.shape[1]] = address
    _swap(board[COUNTERS], POSTED, number + 1)
    for helper in range(helpers):
        if _wake(board, helper):
            return


@entry
def close(board: Ints, helpers: int) -> None:
    _swap(board[COUNTERS], CLOSED, 1)
    for helper in range(helpers):
        _wake(board, helper)


@allocating
def _take(board: Ints) -> bool:
    """Run a job, if one waits. One that fails is left undone, for its owner to meet the error."""
    counters, ring = board[COUNTERS], board.shape[1]
    number = _read(counters, TAKEN)
    if number >= _read(counters, POSTED):
        return False
    if _raise_from(counters, TAKEN, number):
        row = carray(_pointer(board[_ADDRESSES, number % ring]), (ROW,), np.int64)
        if not _read(counters, CALLED_OFF):
            row[DONE] = succeeds(row)
        place = _read(counters, FINISHED)
        while not _raise_from(counters, FINISHED, place):
            place = _read(counters, FINISHED)
        _swap(board[_ORDER], place % ring, number + 1)
    return True


@entry_over(release_gil=True)
def finished_in(board: Ints, place: int, first: int) -> int:
    """The number of the job that finished in this place, of those from `first` on; or `NOT_YET`.

    Meanwhile it runs jobs itself.
    """
    looks = 0
    while looks < _PATIENCE:
        number = _read(board[_ORDER], place % board.shape[1]) - 1
        if number >= first:
            return number
        looks += not _take(board)
    return NOT_YET


@entry_over(release_gil=True)
def help_until_closed(board: Ints, helper: int) -> None:
    counters, asleep = board[COUNTERS], board[_ASLEEP]
    board[_BELLS, helper] = bell = _new_lock()
    _acquire(bell, _WAIT)
    while not _read(counters, CLOSED):
        if not _take(board):
            _swap(asleep, helper, 1)
            is_needed = _read(counters, CLOSED) or _read(counters, TAKEN) < _read(counters, POSTED)
            if not (is_needed and _swap(asleep, helper, 0)):  # whoever clears the flag rings
                _acquire(bell, _WAIT)
    _release(bell)
    _free(bell)
