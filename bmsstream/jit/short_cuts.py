"""numba's compiler, without the work that our code has no use for. None of this changes what the code computes."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any

import numba
from numba.core import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, DefaultPassBuilder

from bmsstream.jit.checked_cache import CheckedCache

# These serve closures, `with`, `raise`, loops over mixed tuples and expressions of whole arrays. No kernel has any.
_IDLE_PASSES = {
    *("WithLifting", "InlineClosureLikes", "RewriteDynamicRaises", "MakeFunctionToJitFunction", "InlineInlinables"),
    *("FindLiterallyCalls", "LiteralUnroll", "LiteralPropagationSubPipelinePass", "NopythonRewrites"),
}
_SCALARS = (types.Number, types.Boolean)
_SIGNATURES: dict[Any, Any] = {}


class EntryCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.args = _Arguments(self.state.args)
        with _remembering_signatures(self.state.typingctx):
            return super().compile_extra(function)


class KernelCompiler(EntryCompiler):
    """numba would link and optimise each kernel with all that it calls, and make machine code, as an entry needs."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = _KernelLibrary(self.state.targetctx.codegen(), "kernel")

    def define_pipelines(self) -> list[Any]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [step for step in pipeline.passes if step[0].__name__ not in _IDLE_PASSES]
        pipeline.finalize()
        return [pipeline]


KERNEL_OPTIONS = {"pipeline_class": KernelCompiler, "_nrt": False}
"""Kernels never allocate, so they need no reference counts."""


def dispatcher(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    made: Any = numba.njit(function, nogil=True, pipeline_class=EntryCompiler, **options)
    with contextlib.suppress(RuntimeError):  # no folder is writable
        made._cache = CheckedCache(function)
    return made


class _KernelLibrary(JITCodeLibrary):
    _shared_module: Any

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """Only an entry asks. It gets this kernel with each one below it, once."""
        if self._shared_module is None:
            module, below = self._final_module.clone(), self._below({})
            for library in below:
                if isinstance(library, _KernelLibrary):
                    module.link_in(library._final_module, preserve=True)
            for library in below:  # numba's own come last, because they give only what has been asked for
                if not isinstance(library, _KernelLibrary):
                    module.link_in(library._get_module_for_linking(), preserve=True)
            for function in module.functions:
                if not function.is_declaration and function.linkage.name == "external":
                    function.linkage = "linkonce_odr"
            self._shared_module = module
        return self._shared_module

    def _below(self, found: dict[Any, None]) -> dict[Any, None]:
        for library in self._linking_libraries:
            if library not in found:
                found[library] = None
                if isinstance(library, _KernelLibrary):
                    library._below(found)
        return found

    @property
    def codegen(self) -> Any:
        """With no machine code there is no place for a function's Python environment, which no kernel uses."""
        return SimpleNamespace(set_env=lambda name, environment: None)


class _Arguments(tuple[Any, ...]):
    """numba spells out the arguments' types before every pass, and a state has hundreds of fields."""

    def __str__(self) -> str:
        return f"({len(self)} arguments)"


@contextlib.contextmanager
def _remembering_signatures(context: Any) -> Iterator[None]:
    """numba tries every meaning of an operator again wherever it stands. Its lock keeps other threads out meanwhile."""
    if "resolve_function_type" in vars(context):
        yield
        return
    resolve = context.resolve_function_type

    def remembered(function: Any, args: Any, kws: Any) -> Any:
        if kws or not isinstance(function, types.Function) or not all(isinstance(a, _SCALARS) for a in args):
            return resolve(function, args, kws)
        if (key := (function, *args)) not in _SIGNATURES:
            _SIGNATURES[key] = resolve(function, args, kws)
        return _SIGNATURES[key]

    context.resolve_function_type = remembered
    try:
        yield
    finally:
        del context.resolve_function_type
