"""Pass a named tuple between compiled functions as one pointer.

Numba passes a tuple by value, which is seven or more words for each array in it. For the sampler's
state that would cost several times as much as a move, and as much again in compile time.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, lower_getattr_generic, models, register_model


class Reference(types.Type):
    """A pointer to a named tuple, with the same attributes."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Reference({target})")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        """Keep symbol names short."""
        return f"Reference_{self.target.instance_class.__name__}", ()


register_model(Reference)(models.OpaqueModel)


@infer_getattr
class _Attributes(AttributeTemplate):
    key = Reference

    def generic_resolve(self, pointer: Reference, name: str) -> Any:  # type: ignore[override]
        field = pointer.target[pointer.target.fields.index(name)]
        return Reference(field) if isinstance(field, types.NamedTuple) else field


@lower_getattr_generic(Reference)
def _load(context: Any, builder: Any, pointer: Reference, value: Any, name: str) -> Any:
    index = pointer.target.fields.index(name)
    whole = builder.bitcast(value, context.get_value_type(pointer.target).as_pointer())
    field = cgutils.gep_inbounds(builder, whole, 0, index)
    if isinstance(pointer.target[index], types.NamedTuple):
        return builder.bitcast(field, cgutils.voidptr_t)
    return builder.load(field)


def _reference(typing_context: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(cgutils.alloca_once_value(builder, arguments[0]), cgutils.voidptr_t)

    return Reference(target)(target), generate


reference: Any = intrinsic(_reference)
"""Point to a copy of a named tuple that lasts until the calling function returns.

Each use of an attribute is a load, so take an array into a local before a loop that should
vectorise.
"""
