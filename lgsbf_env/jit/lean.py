"""Compile the kernel's inner functions for loops of one to a few turns.

Numba lets an index count from the end, and LLVM unrolls and vectorises every loop. On rows this
short both cost more than the arithmetic. So here a computed index must not be negative, and loops
stay as they are written.
"""

from typing import Any

from numba import types
from numba.core import compiler, compiler_machinery, ir, lowering, typed_passes

from lgsbf_env.jit import Function, inner


def _unsigned(index: Any) -> Any:
    if isinstance(index, types.Integer):
        return types.uintp
    if isinstance(index, types.UniTuple) and isinstance(index.dtype, types.Integer):
        return types.UniTuple(types.uintp, len(index))
    return index


class _Lower(lowering.Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        self.function.attributes.add("optsize")


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _LeanLowering(typed_passes.NativeLowering):
    _name = "lgsbf_lean_lowering"
    lowering_class = _Lower

    def run_pass(self, state: Any) -> bool:
        for use, signature in list(state.calltypes.items()):
            indexes = isinstance(use, ir.SetItem) or getattr(use, "op", None) == "getitem"
            if indexes and isinstance(signature.args[0], types.Array):
                array, index, *value = signature.args
                del state.calltypes[use]
                state.calltypes[use] = signature.replace(args=(array, _unsigned(index), *value))
        return super().run_pass(state)


class _LeanCompiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_LeanLowering if stage is typed_passes.NativeLowering else stage, about)
            for stage, about in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]


# As their namesakes in `jit`.


def allocating(function: Function) -> Function:
    return inner(function, pipeline_class=_LeanCompiler, _nrt=True)


def step(function: Function) -> Function:
    return inner(function, pipeline_class=_LeanCompiler, _nrt=False)


def inlined(function: Function) -> Function:
    return inner(function, pipeline_class=_LeanCompiler, _nrt=False, forceinline=True)
