"""Numba's compiler, without the work that it does in vain for a program of many small functions.

Numba makes machine code for every function, and again inside each caller. Here only an entry has
any. Its callees are private to it, so LLVM drops the arguments that they do not read: a named tuple
of arrays is passed as hundreds of words.
"""

import gc
from typing import Any

import llvmlite.binding as llvm
from llvmlite.ir import MDValue
from numba import _dynfunc, types
from numba.core import codegen, compiler, compiler_machinery, ir, lowering, typed_passes
from numba.core.analysis import compute_cfg_from_blocks

_RANGE_ITERATOR = types.range_iter64_type
_NUMBAS_PREFIX = "_ZN"  # of the functions that it has compiled from Python


class _Library(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """The passes on the whole module do it all again."""
        module.data_layout = self._codegen._data_layout


class _InnerLibrary(_Library):
    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _EntryLibrary(_Library):
    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            is_callee = function.linkage == llvm.Linkage.linkonce_odr
            if is_callee and function.name.startswith(_NUMBAS_PREFIX):
                function.linkage = llvm.Linkage.internal
                # LLVM may now change its arguments. Under the old name, the loader would hand it
                # to any later function that links the original, such as a user's.
                function.name += ".private"
        super()._optimize_final_module()


class Lower(lowering.Lower):
    """A loop over a range compares its index with the stop. Numba's keeps a count besides."""

    def lower_expr(self, wanted: Any, expression: Any) -> Any:
        if expression.op == "iternext" and self.typeof(expression.value.name) == _RANGE_ITERATOR:
            return self._next_in_range(wanted, self.loadvar(expression.value.name))
        return super().lower_expr(wanted, expression)

    def _next_in_range(self, pair: Any, iterator: Any) -> Any:
        builder = self.builder
        turns = self.context.make_helper(builder, _RANGE_ITERATOR, iterator)
        index, step, stop = builder.load(turns.iter), turns.step, turns.stop
        builder.store(builder.add(index, step, flags=["nsw"]), turns.iter)
        rises = builder.icmp_signed(">", step, step.type(0))
        below, above = (builder.icmp_signed(sign, index, stop) for sign in "<>")
        result = self.context.make_helper(builder, pair)
        result.first, result.second = index, builder.select(rises, below, above)
        return result._getvalue()


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class Lowering(typed_passes.NativeLowering):
    _name = "lgsbf_lowering"
    lowering_class: Any = Lower

    def run_pass(self, state: Any) -> bool:
        is_inner = state.flags.no_cpython_wrapper
        library = _InnerLibrary if is_inner else _EntryLibrary
        state.library = library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        if not is_inner:
            return super().run_pass(state)
        state.flags.no_compile = True
        super().run_pass(state)
        state.flags.no_compile = False
        state.library.finalize()
        # Numba knows a function by the object that Python would call. This one has no address.
        described, name = state.cr.fndesc, state.func_id.func_name
        key = _dynfunc.make_function(described.lookup_module(), name, "", 0, state.cr.env, ())
        state.targetctx.insert_user_function(key, described, [state.library])
        state.cr = state.cr._replace(cfunc=key)
        return True


class Compiler(compiler.CompilerBase):
    lowering: Any = Lowering

    def compile_extra(self, function: Any) -> Any:
        """The garbage collector would take a seventh of the time, on objects that mostly stay."""
        collects = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if collects:
                gc.enable()

    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (self.lowering if stage is typed_passes.NativeLowering else stage, about)
            for stage, about in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]


def _unsigned(index: Any) -> Any:
    if isinstance(index, types.Integer):
        return types.uintp
    if isinstance(index, types.UniTuple) and isinstance(index.dtype, types.Integer):
        return types.UniTuple(types.uintp, len(index))
    return index


class _LeanLower(Lower):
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
    lowering_class = _LeanLower

    def run_pass(self, state: Any) -> bool:
        for use, signature in list(state.calltypes.items()):
            indexes = isinstance(use, ir.SetItem) or getattr(use, "op", None) == "getitem"
            if indexes and isinstance(signature.args[0], types.Array):
                array, index, *value = signature.args
                del state.calltypes[use]
                state.calltypes[use] = signature.replace(args=(array, _unsigned(index), *value))
        return super().run_pass(state)


class LeanCompiler(Compiler):
    """For `lean.py`: every index is unsigned, and loops stay as they are written."""

    lowering = _LeanLowering
