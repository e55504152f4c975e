"""A numba `cfunc` as machine code that another process can load.

numba's own cache does not serve functions that are made at run time, as nutpie's are.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numba
from llvmlite import binding as llvm

# Code that holds an address in this process, or that passes arrays to Python, is good in this process alone.
_BOUND_TO_PROCESS = ("numba.dynamic.globals", "NRT_adapt_ndarray")


@cache
def processor() -> tuple[str, str, str]:
    """What machine code is made for: the platform, the processor and its features."""
    numba.njit(lambda n: len([0] * n))(1)  # numba sets up LLVM, and names its helpers to it, on first use
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def _target_machine() -> Any:
    triple, name, features = processor()
    target = llvm.Target.from_triple(triple)
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(name, features, reloc=relocation, codemodel="jitdefault", jit=True)


@dataclass(frozen=True)
class Loaded:
    """A function's address, which is good for as long as `engine` lives."""

    address: int
    engine: Any


@dataclass(frozen=True)
class MachineCode:
    """An object file, the function in it, and the outside functions that it calls."""

    content: bytes
    name: str
    needs: tuple[str, ...]

    @classmethod
    def of(cls, function: Any) -> "MachineCode | None":
        """None where the code could not run in another process."""
        source = function.inspect_llvm()
        if any(mark in source for mark in _BOUND_TO_PROCESS):
            return None
        module = llvm.parse_assembly(source, llvm.create_context())
        outside = [item.name for item in (*module.functions, *module.global_variables) if item.is_declaration]
        needs = []
        for name in outside:
            is_used = f"@{name}" in source.replace(f" @{name}", "", 1)  # it is named beyond its own declaration
            if is_used and not name.startswith("llvm."):
                needs.append(name)
        return cls(_target_machine().emit_object(module), function.native_name, tuple(needs))

    def load(self) -> Loaded | None:
        """None if something that it calls is missing: LLVM would end the process over that."""
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly("", llvm.create_context()), _target_machine())
        if not all(llvm.address_of_symbol(name) for name in self.needs):
            return None
        engine.add_object_file(llvm.ObjectFileRef.from_data(self.content))
        engine.finalize_object()
        address = engine.get_function_address(self.name)
        return Loaded(address, engine) if address else None
