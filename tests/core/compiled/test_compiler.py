"""A function that only compiled code calls is linked into its callers, with no machine code."""

from llvmlite.binding import Linkage

from pymc_voronoi.core.compiled.jit import jit_internal, uncached


def test_only_the_caller_becomes_machine_code():
    @jit_internal
    def square(x):
        return x * x

    @uncached
    def caller(x):
        return square(x) + 1

    def address(function):
        [compiled] = function.overloads.values()
        return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)

    assert caller(3) == 10
    assert address(square) == 0 != address(caller)


def test_no_other_function_can_replace_a_callers_copy():
    @jit_internal
    def fibonacci(n):  # It is recursive, so it cannot be inlined.
        return n if n < 2 else fibonacci(n - 1) + fibonacci(n - 2)

    @uncached
    def caller(n):
        return fibonacci(n)

    assert caller(10) == 55
    [compiled] = caller.overloads.values()
    functions = compiled.library.get_defined_functions()
    assert {each.linkage for each in functions if "fibonacci" in each.name} == {Linkage.internal}
