"""Turn a kernel's text into code for this machine's processor, and load it."""

from __future__ import annotations

import ctypes
import hashlib
import sys
import threading
from collections.abc import Callable
from functools import cache

import llvmlite
from llvmlite import binding as llvm

from flintpy.kernels import cache as disk
from flintpy.kernels.codegen import loop_of
from flintpy.kernels.ir import Code, Target
from flintpy.kernels.operations import FROM_C

_LOCK = threading.Lock()
"""LLVM's state belongs to the process, and a Dask worker has several threads."""

Source = bytes | Callable[[Target], Code]
"""A segment's structure, or a kernel of the driver."""


@cache
def host() -> Target:
    features = llvm.get_host_cpu_features()
    # Two registers to a value, so that one's arithmetic fills the other's waits.
    width = 16 if features.get("avx512f") else 8 if features.get("avx2") else 4
    return Target(llvm.get_host_cpu_name(), features.flatten(), width)


def address(source: Source) -> int:
    with _LOCK:
        return _machine(host()).address(source)


class _Machine:
    def __init__(self, target: Target) -> None:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
        for name in (*FROM_C.values(), "fmod", "floor", "ceil", "trunc", "rint"):
            llvm.add_symbol(name, ctypes.cast(library[name], ctypes.c_void_p).value)
        self.target, self.addresses = target, dict[Source, int]()
        self.compiler = self._target_machine()
        self.engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), self._target_machine())

    def _target_machine(self) -> llvm.TargetMachine:
        cpu, features, _ = self.target
        native = llvm.Target.from_triple(llvm.get_process_triple())
        return native.create_target_machine(cpu, features, 2, codemodel="jitdefault", jit=True)

    def address(self, source: Source) -> int:
        if source not in self.addresses:
            code = (
                loop_of(source, self.target) if isinstance(source, bytes) else source(self.target)
            )
            facts = llvmlite.__version__, llvm.get_process_triple(), self.target, code.text()
            name = "k" + hashlib.sha256(repr(facts).encode()).hexdigest()[:40]
            if not self.engine.get_function_address(name):
                built = disk.fetch(
                    name, lambda: self._built(code.text().replace("@kernel", f"@{name}"))
                )
                self.engine.add_object_file(llvm.ObjectFileRef.from_data(built))
                self.engine.finalize_object()
            self.addresses[source] = self.engine.get_function_address(name)
        return self.addresses[source]

    def _built(self, text: str) -> bytes:
        module = llvm.parse_assembly(text)
        module.triple, module.data_layout = (
            llvm.get_process_triple(),
            str(self.compiler.target_data),
        )
        module.verify()
        # The text is already vector code in a good order, so little is left to improve.
        passes = llvm.create_new_module_pass_manager()
        passes.add_instruction_combine_pass()
        passes.add_aggressive_dce_pass()
        passes.run(module, llvm.create_pass_builder(self.compiler, llvm.PipelineTuningOptions(2)))
        built: bytes = self.compiler.emit_object(module)
        return built


_machine = cache(_Machine)
