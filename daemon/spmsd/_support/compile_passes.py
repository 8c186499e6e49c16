"""numba's passes from Python to LLVM, less what no kernel needs. This too reaches into numba."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.compiler import Compiler, DefaultPassBuilder
from numba.core.compiler_machinery import PassManager, register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering
from numba.core.types.functions import BaseFunction
from numba.np.arrayobj import load_item, store_item

# Kernels have no closures, `with`, array expressions or references to count.
_NEEDLESS_PASSES = {
    "with_lifting",
    "inline_closure_likes",
    "rewrite_semantic_constants",
    "dead_branch_prune",
    "inline_inlinables",
    "inline_overloads",
    "nopython_rewrites",
    "ir_legalization",
}
_CALL_TYPES: dict[Any, Any] = {}
_numbas_call_type = BaseFunction.get_call_type


class _VectorLower(Lower):  # type: ignore[misc]
    """Finds an item of a vector in a few instructions. numba takes dozens, which LLVM must then clear away.

    Only a literal index counts from the end of a vector of records. NUMBA_BOUNDSCHECK=1 refuses other negative ones.
    """

    def lower_getitem(self, result_type: Any, expression: Any, vector: Any, index: Any, signature: Any) -> Any:
        if (pointer := self._item_pointer(vector, index)) is None:
            return super().lower_getitem(result_type, expression, vector, index, signature)
        vector_type = self.typeof(vector.name)
        item = load_item(self.context, self.builder, vector_type, pointer)
        return self.context.cast(self.builder, item, vector_type.dtype, result_type)

    def lower_setitem(self, vector: Any, index: Any, value: Any, signature: Any) -> Any:
        if (pointer := self._item_pointer(vector, index)) is None:
            return super().lower_setitem(vector, index, value, signature)
        vector_type = self.typeof(vector.name)
        item = self._cast_var(value, vector_type.dtype)
        return store_item(self.context, self.builder, vector_type, item, pointer)

    def _item_pointer(self, vector: Any, index: Any) -> Any:
        vector_type = self.typeof(vector.name)
        is_vector = isinstance(vector_type, types.Array) and (vector_type.ndim, vector_type.layout) == (1, "C")
        if not is_vector or not isinstance(self.typeof(index.name), types.Integer):
            return None
        model = self.context.data_model_manager[vector_type]
        array = self.loadvar(vector.name)
        place = self._cast_var(index, types.intp)
        length = model.get(self.builder, array, "nitems")
        if not isinstance(vector_type.dtype, types.Record) or isinstance(self.typeof(index.name), types.Literal):
            place = self.builder.select(cgutils.is_neg_int(self.builder, place), self.builder.add(place, length), place)
        if self.context.enable_boundscheck:
            cgutils.do_boundscheck(self.context, self.builder, place, length)
        return self.builder.gep(model.get(self.builder, array, "data"), [place], inbounds=True)


class _VectorLowering(NativeLowering):  # type: ignore[misc]
    _name = "spmsd_vector_lowering"
    lowering_class = _VectorLower


register_pass(mutates_CFG=True, analysis_only=False)(_VectorLowering)


def _remembered_call_type(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
    """numba tries dozens of templates anew at every `+`, `[]` and `min`."""
    key = (function, tuple(arguments), tuple(dict(keywords).items()))
    if key not in _CALL_TYPES:
        _CALL_TYPES[key] = _numbas_call_type(function, context, arguments, keywords)
    return _CALL_TYPES[key]


class _Passes(PassManager):  # type: ignore[misc]
    def run(self, state: Any) -> None:
        # numba's lock is held here, so no other program's function is compiled meanwhile.
        outer = BaseFunction.get_call_type
        BaseFunction.get_call_type = _remembered_call_type  # type: ignore[method-assign, assignment]
        try:
            super().run(state)
        finally:
            BaseFunction.get_call_type = outer  # type: ignore[method-assign]


class KernelCompiler(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        passes = _Passes("kernel")
        for numbas_own, description in DefaultPassBuilder.define_nopython_pipeline(self.state).passes:
            if numbas_own.name() not in _NEEDLESS_PASSES:
                passes.add_pass(_VectorLowering if numbas_own is NativeLowering else numbas_own, description)
        passes.finalize()
        return [passes]
