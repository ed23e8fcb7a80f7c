"""`max` and `min` of two numbers. numba compiles its own anew for each type, with slow handling of NaN."""

from collections.abc import Callable
from typing import Any, TypeVar

from numba.core import types
from numba.extending import lower_builtin, type_callable

Number = TypeVar("Number", int, float)


def larger(first: Number, second: Number) -> Number:
    return first if first > second else second


def smaller(first: Number, second: Number) -> Number:
    return first if first < second else second


def _register(function: Callable[..., Any], comparison: str) -> None:
    type_callable(function)(lambda context: lambda first, second: context.unify_types(first, second))

    @lower_builtin(function, types.Number, types.Number)
    def choose(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = signature.return_type
        both = [context.cast(builder, *given, kind) for given in zip(arguments, signature.args, strict=True)]
        for_integers = builder.icmp_signed if getattr(kind, "signed", True) else builder.icmp_unsigned
        compare = builder.fcmp_ordered if isinstance(kind, types.Float) else for_integers
        return builder.select(compare(comparison, *both), *both)


_register(larger, ">")
_register(smaller, "<")
