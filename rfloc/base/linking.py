"""Have Numba compile each subroutine once, and count references only where arrays are made.

Left to itself, Numba optimises a subroutine and makes machine code of it, and does both again
inside each caller, and each caller's caller. It also keeps a copy for each constant argument. Here
a subroutine stays LLVM's intermediate code until a kernel takes it in, which halves the wait after
an install. That takes Numba's inner classes, so `kernels` uses it only with a version it suits.
"""

import inspect
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from numba.core import codegen, compiler, compiler_machinery, lowering, typed_passes
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

types: Any = numba.types  # whose stubs lack most of it
_VIEWS = {"getitem", "static_getitem", "getiter", "iternext", "exhaust_iter"}


class _Intermediate(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=True)
class _SpareCounting(compiler_machinery.AnalysisPass):  # type: ignore[misc]
    """A function that only looks into its caller's arrays need not count references to them."""

    _name = "rfloc_spare_counting"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        def counted(*kinds: Any) -> bool:
            models = state.targetctx.data_model_manager
            return any(models[kind].contains_nrt_meminfo() for kind in kinds)

        def may_allocate(step: Any, signature: Any) -> bool:
            operation = getattr(step, "op", None)
            if operation is None or operation in _VIEWS:  # None is a store
                return counted(*signature.args[1:])
            return counted(signature.return_type)

        steps = ((step, each) for step, each in state.calltypes.items() if each)
        if not (counted(state.return_type) or any(may_allocate(*each) for each in steps)):
            state.targetctx = state.targetctx.subtarget(enable_nrt=False)
        return False


class Compiler(compiler.CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        # Only now, as Numba compiles its own functions anew for each set of flags that it is given.
        if isinstance(self.state.library, _Intermediate):
            self.state.flags.no_compile = self.state.flags.no_cpython_wrapper = True
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_SpareCounting, typed_passes.IRLegalization)
        passes.finalize()
        return [passes]


def link_into_callers(function: Callable[..., Any], options: dict[str, Any]) -> None:
    """Let compiled code call a plain function, as `register_jitable` does."""
    parameters = inspect.signature(function)

    @cache
    def compiled(kinds: tuple[Any, ...]) -> Any:
        flags, target = compiler.Flags(), cpu_target.target_context
        cpu_target.options.parse_as_flags(flags, options | {"nopython": True})
        library = _Intermediate(target.codegen(), function.__qualname__)
        return compiler.compile_extra(
            cpu_target.typing_context, target, function, kinds, None, flags, {}, library, Compiler
        )

    class Typing(AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, args: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
            given = parameters.bind(*args, **keywords)
            given.apply_defaults()
            return compiled(tuple(map(_general, given.args))).signature.replace(pysig=parameters)

    def call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result = compiled(signature.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, args)

    infer_global(function, types.Function(Typing))
    lower_builtin(function, types.VarArg(types.Any))(call)


def hurry() -> None:
    """For a process that only compiles our kernels: spare Numba some work that it repeats."""
    typing = cpu_target.typing_context
    resolve, known = typing.resolve_function_type, dict[Any, Any]()

    def remembered(function: Any, args: Any, keywords: Any) -> Any:
        # An argument is a type, or a constant index, which may be a slice and have no hash.
        plain = tuple(each if isinstance(each, types.Type) else repr(each) for each in args)
        key = function, plain, tuple(dict(keywords).items())
        if key not in known:
            known[key] = resolve(function, args, keywords)
        return known[key]

    def optimise_definitions(library: Any, module: Any) -> None:
        module.data_layout = library.codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = library.codegen._function_pass_manager()
                passes.run(function, builder)

    typing.resolve_function_type = remembered
    codegen.CPUCodeLibrary._optimize_functions = optimise_definitions
    lowering.BaseLower.create_cfunc_wrapper = lambda _: None  # for C callers, and there are none


def _general(kind: Any) -> Any:
    """An argument's type, without the value of any constant in it."""
    if not isinstance(kind, types.Type):  # a default
        return numba.typeof(kind)
    if isinstance(kind, types.BaseAnonymousTuple):
        return types.Tuple([_general(each) for each in kind])
    return types.unliteral(kind)
