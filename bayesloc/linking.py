"""How numba links a kernel with the kernels that it calls.

This relies on private parts of numba. Where they are missing its own way is used, which is slower
and may round differently in the process that compiles.
"""

from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_PRIVATE_METHODS = ("_optimize_final_module", "_get_module_for_linking")


class _SealedLibrary(JITCodeLibrary):
    """Makes a kernel call its own copies of other kernels.

    Otherwise it gets whichever copy the process loaded first. Copies are optimized apart and round
    differently, so a seed's draws would depend on what had been compiled before.
    """

    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr":
                function.linkage = "internal"


class _LinkOnlyLibrary(JITCodeLibrary):
    """Keeps a kernel for its callers to link, and makes no machine code of it.

    Otherwise it is optimized and assembled again at every level of the calls that lead to it.
    """

    def _optimize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()
        self._finalized = False
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "internal"
        passes, tuning = llvm.create_new_module_pass_manager(), llvm.PipelineTuningOptions(0)
        passes.add_global_dead_code_eliminate_pass()
        passes.run(self._final_module, llvm.create_pass_builder(self._codegen._tm, tuning))


class SealedCompiler(Compiler):
    """For a kernel that Python calls."""

    library_class: type[JITCodeLibrary] = _SealedLibrary

    def define_pipelines(self) -> list[Any]:
        state: Any = self.state
        codegen = state.targetctx.codegen()
        if hasattr(codegen, "_tm") and all(
            hasattr(JITCodeLibrary, name) for name in _PRIVATE_METHODS
        ):
            state.library = self.library_class(codegen, state.func_id.func_qualname)
            state.library.enable_object_caching()
        return super().define_pipelines()


class LinkOnlyCompiler(SealedCompiler):
    """For a kernel that only other kernels call."""

    library_class = _LinkOnlyLibrary
