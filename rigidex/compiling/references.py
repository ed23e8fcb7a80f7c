"""Passing a large named tuple between steps as one pointer.

numba passes a tuple as all of its members, some eight words for each array. With dozens of arrays, that takes
longer to compile than the steps themselves. A reference has the fields of its tuple, is used like it, and
like it keeps the arrays alive.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

_POINTER = cgutils.voidptr_t


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Reference({target})")

    @property
    def mangling_args(self) -> tuple[str, tuple[Any]]:
        return "Reference", (self.target,)


@register_model(_Reference)
class _ReferenceModel(models.StructModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        members = [("address", types.voidptr), ("owner", types.MemInfoPointer(types.voidptr))]
        super().__init__(manager, numba_type, members)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: Any, name: str) -> Any:
        field = reference.target[reference.target.fields.index(name)]
        return _Reference(field) if isinstance(field, types.BaseNamedTuple) else field


@lower_getattr_generic(_Reference)
def _read_field(context: Any, builder: Any, reference: Any, value: Any, name: str) -> Any:
    index = reference.target.fields.index(name)
    field, layout = reference.target[index], context.get_value_type(reference.target)
    whole = builder.bitcast(builder.extract_value(value, 0), layout.as_pointer())
    address = cgutils.gep_inbounds(builder, whole, 0, index)
    if isinstance(field, types.BaseNamedTuple):
        field, value = _Reference(field), builder.insert_value(value, builder.bitcast(address, _POINTER), 0)
    else:
        value = builder.load(address)
        # A tuple never changes, so the load may leave a loop that writes to its arrays.
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return impl_ret_borrowed(context, builder, field, value)


@intrinsic
def reference_to(_: Any, target: Any) -> Any:
    """The address is on the stack, so the reference must not be returned, or kept for a loop's next turn."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.bitcast(cgutils.alloca_once_value(builder, arguments[0]), _POINTER)
        # Empty assembly hides where the address came from, so that no load moves before the store.
        address = builder.asm(ir.FunctionType(_POINTER, [_POINTER]), "", "=r,0,~{memory}", [address], True)
        return cgutils.pack_struct(builder, [address, _owner_of(context, builder, target, arguments[0])])

    return _Reference(target)(target), emit


def _owner_of(context: Any, builder: Any, target: Any, value: Any) -> Any:
    """A counted copy of the tuple, which lets go of the arrays when the last reference to it has gone."""
    signature = ir.FunctionType(ir.VoidType(), [value.type.as_pointer(), cgutils.intp_t, _POINTER])
    release = ir.Function(builder.module, signature, builder.module.get_unique_name("release"))
    release.linkage, body = "internal", ir.IRBuilder(release.append_basic_block())
    context.nrt.decref(body, target, body.load(release.args[0]))
    body.ret_void()
    size = cgutils.intp_t(context.get_abi_sizeof(value.type))
    owner = context.nrt.meminfo_alloc_dtor(builder, size, release)
    context.nrt.incref(builder, target, value)
    builder.store(value, builder.bitcast(context.nrt.meminfo_data(builder, owner), value.type.as_pointer()))
    return owner
