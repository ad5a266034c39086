"""Teaches Numba the functions of `vectors`, as LLVM's vector instructions.

LLVM makes AVX of them on a PC, and NEON on ARM. This module is loaded only when a kernel must be compiled.
"""

import operator
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from gsd.jit import vectors
from gsd.jit.vectors import LANES

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_LANE_NUMBERS = ir.VectorType(ir.IntType(32), LANES)


class _VectorType(types.Type):  # type: ignore[misc]
    pass


_VECTOR = _VectorType("vector")
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _fits(argument: Any, parameter: Any) -> bool:
    if isinstance(parameter, types.Integer | types.Float):
        return isinstance(argument, types.Integer | type(parameter))
    return bool(types.unliteral(argument) == parameter)


def _instruction(function: Any, result: Any, *parameters: Any) -> Callable[[Callable[..., Any]], None]:
    """Declares `function`. The decorated one writes its code, from an IR builder and the arguments."""

    def register(write: Callable[..., Any]) -> None:
        @infer_global(function)
        class Typing(AbstractTemplate):  # type: ignore[misc]
            def generic(self, arguments: Any, _: object) -> Any:
                fits = len(arguments) == len(parameters) and all(map(_fits, arguments, parameters))
                return result(*parameters) if fits else None

        lower_builtin(function, *parameters)(lambda _, builder, __, values: write(builder, *values))

    return register


for _function, _name in (
    (operator.add, "fadd"),
    (operator.iadd, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
):
    # The flag lets a product and a sum become one instruction.
    _instruction(_function, _VECTOR, _VECTOR, _VECTOR)(
        partial(getattr(ir.IRBuilder, _name), flags=("contract",))
    )


@_instruction(vectors.full, _VECTOR, types.float32)
def _full(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_FLOATS(None), value, cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, _LANE_NUMBERS(None))


@_instruction(vectors.permute, _VECTOR, _VECTOR, types.UniTuple(types.int64, LANES))
def _permute(builder: Any, vector: Any, lanes: Any) -> Any:
    result = vector
    for number in range(LANES):
        value = builder.extract_element(vector, builder.extract_value(lanes, number))
        result = builder.insert_element(result, value, cgutils.int32_t(number))
    return result


@_instruction(vectors.where_greater, _VECTOR, _VECTOR, _VECTOR, _VECTOR, _VECTOR)
def _where_greater(builder: Any, a: Any, b: Any, if_so: Any, if_not: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), if_so, if_not)


@_instruction(vectors.maximum, _VECTOR, _VECTOR, _VECTOR)
def _maximum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@_instruction(vectors.sqrt, _VECTOR, _VECTOR)
def _sqrt(builder: Any, vector: Any) -> Any:
    return _call(builder, "llvm.sqrt", _FLOATS, vector)


@_instruction(vectors.lane, types.float32, _VECTOR, types.int64)
def _lane(builder: Any, vector: Any, number: Any) -> Any:
    return builder.extract_element(vector, number)


@_instruction(vectors.total, types.float32, _VECTOR)
def _total(builder: Any, vector: Any) -> Any:
    return _call(builder, "llvm.vector.reduce.fadd", ir.FloatType(), ir.FloatType()(-0.0), vector)


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, kind, f"{name}.v{LANES}f32")
    return builder.call(function, arguments, fastmath=("reassoc",))


def _address(builder: Any, kind: Any, array: Any, index: tuple[Any, ...]) -> Any:
    context = cpu_target.target_context
    item = cgutils.get_item_pointer(
        context, builder, kind, context.make_array(kind)(context, builder, array), index
    )
    return builder.bitcast(item, _FLOATS.as_pointer())


def _load(kind: Any, builder: Any, array: Any, *index: Any) -> Any:
    return builder.load(_address(builder, kind, array, index), align=4)


def _store(kind: Any, builder: Any, vector: Any, array: Any, *index: Any) -> None:
    builder.store(vector, _address(builder, kind, array, index), align=4)


for _item, _dimensions in product((types.float32, types.complex64), (1, 2, 3)):
    _array, _index = types.Array(_item, _dimensions, "C"), [types.int64] * _dimensions
    _instruction(vectors.store, types.none, _VECTOR, _array, *_index)(partial(_store, _array))
    for _readable in (_array, _array.copy(readonly=True)):
        _instruction(vectors.load, _VECTOR, _readable, *_index)(partial(_load, _readable))
