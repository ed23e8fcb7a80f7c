"""Entries of an array that several threads change while their kernels run."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array_type = signature.args[0]
    array = context.make_array(array_type)(context, builder, arguments[0])
    return cgutils.get_item_pointer(context, builder, array_type, array, [arguments[1]])


@intrinsic
def take_next(_: Any, counters: Any, index: Any) -> Any:
    """Add 1 to an int64 entry, and return what it was. No two threads get the same number."""

    def emit(context: Any, builder: Any, *call: Any) -> Any:
        return builder.atomic_rmw("add", _address(context, builder, *call), ir.IntType(64)(1), "monotonic")

    return types.int64(counters, types.int64), emit


@intrinsic
def read_shared(_: Any, values: Any, index: Any) -> Any:
    """An entry of eight bytes, read anew and whole."""

    def emit(context: Any, builder: Any, *call: Any) -> Any:
        return builder.load_atomic(_address(context, builder, *call), "monotonic", 8)

    return values.dtype(values, types.int64), emit


@intrinsic
def write_shared(_: Any, values: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store_atomic(arguments[2], _address(context, builder, signature, arguments), "monotonic", 8)

    return types.none(values, types.int64, values.dtype), emit
