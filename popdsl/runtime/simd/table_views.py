"""Arrays of whole numbers that lie in a block. Each starts with a cell that holds its length."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array


def _view(array: Any, context: Any, builder: Any, block: Any, start: Any, row: list[Any]) -> Any:
    word = cgutils.intp_t
    first = builder.gep(builder.bitcast(block, word.as_pointer()), [builder.fptosi(start, word)])
    view = context.make_array(array)(context, builder)
    strides = [*(builder.mul(columns, word(8)) for columns in row), word(8)]
    shape, data = [builder.load(first), *row], builder.gep(first, [word(1)])
    populate_array(view, data=data, shape=shape, strides=strides, itemsize=word(8), meminfo=None)
    return view._getvalue()


@intrinsic
def words(_typing: Any, block: Any, _start: Any) -> Any:
    """The list that starts at this cell."""
    array = types.int64[::1]

    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return _view(array, context, builder, arguments[0], arguments[1], [])

    return array(block, types.float64), emit


@intrinsic
def word_rows(_typing: Any, block: Any, _start: Any, _columns: Any) -> Any:
    """The table of so many columns that starts at this cell."""
    array = types.int64[:, ::1]

    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return _view(array, context, builder, arguments[0], arguments[1], [arguments[2]])

    return array(block, types.float64, types.intp), emit
