"""Compile the kernel's inner functions for loops of one to a few turns.

Numba lets an index count from the end, and LLVM unrolls and vectorises every loop. On rows this
short both cost more than the arithmetic. So here a computed index must not be negative, and loops
stay as they are written.
"""

from typing import Any

from llvmlite.ir import MDValue
from numba import types
from numba.core import compiler_machinery, ir
from numba.core.analysis import compute_cfg_from_blocks

from lgsbf_env.jit import Function, inner
from lgsbf_env.jit.pipeline import Compiler, Lower, Lowering


def _unsigned(index: Any) -> Any:
    if isinstance(index, types.Integer):
        return types.uintp
    if isinstance(index, types.UniTuple) and isinstance(index.dtype, types.Integer):
        return types.UniTuple(types.uintp, len(index))
    return index


class _Lower(Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        self._marks: dict[int, Any] = {}  # by the block that jumps back to the head of a loop
        graph = compute_cfg_from_blocks(self.blocks)
        as_written = self.module.add_metadata(["llvm.loop.disable_nonforced"])
        for head, loop in graph.loops().items():
            mark = MDValue(self.module, [], name=str(len(self.module.metadata)))
            mark.operands = mark, as_written  # LLVM knows a loop's mark by its naming itself
            ends = {label for label, _ in graph.predecessors(head)} & loop.body
            self._marks |= {id(self.blocks[label]): mark for label in ends}

    def post_block(self, block: Any) -> None:
        super().post_block(block)
        if mark := self._marks.get(id(block)):
            self.builder.block.terminator.set_metadata("llvm.loop", mark)


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _LeanLowering(Lowering):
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


class _LeanCompiler(Compiler):
    lowering = _LeanLowering


# As their namesakes in `jit`.


def allocating(function: Function) -> Function:
    return inner(function, pipeline_class=_LeanCompiler, _nrt=True)


def step(function: Function) -> Function:
    return inner(function, pipeline_class=_LeanCompiler, _nrt=False)


def inlined(function: Function) -> Function:
    return inner(function, pipeline_class=_LeanCompiler, _nrt=False, forceinline=True)
