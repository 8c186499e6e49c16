"""Compiles the parts of a kernel only as far as the kernel needs, which saves a third of the first start.

Left alone, numba optimises each function, with all that it calls, and makes machine code of it. A part is never
called by itself, so here that is done once, for the whole kernel. This reaches into numba.
"""

from functools import cache
from typing import Any

from numba.core.codegen import JITCodeLibrary

from spmsd._support.compile_passes import KernelCompiler


class _NoMachineCode:
    def set_env(self, _name: str, _environment: object) -> None:
        """numba would write into a part's machine code here."""


class _PartLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Holds all parts, and stays open for more. A kernel takes from it those that it calls."""

    codegen = _NoMachineCode()

    def _ensure_finalized(self) -> None:
        pass

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _get_module_for_linking(self) -> Any:
        for numbas_own in dict.fromkeys(self._linking_libraries):
            if numbas_own is not self:
                self._final_module.link_in(numbas_own._get_module_for_linking(), preserve=True)
        self._linking_libraries.clear()
        module = self._final_module.clone()
        for function in module.functions:
            if not function.is_declaration and function.linkage.name == "external":
                function.linkage = "linkonce_odr"
        return module


@cache
def _library(codegen: Any) -> _PartLibrary:
    return _PartLibrary(codegen, "parts")


class PartCompiler(KernelCompiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _library(self.state.targetctx.codegen())
        return super().compile_extra(function)
