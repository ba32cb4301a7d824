"""Compile the Triton kernels for a compute capability, such as 90, and print what each uses."""

import subprocess
import sys
import tempfile

import triton
from triton.backends.compiler import GPUTarget
from triton.compiler import ASTSource

from orbitune.kernels.gpu import relaxed

TYPES = dict.fromkeys(["designs", "satellites", "times", "targets"], "i32") | {
    "dt_min": "fp32",
    "beta_min": "fp32",
    "scene": ("*fp32", "*fp32", "fp32", "fp32", "fp32", "fp32"),
}
# The paper's case, and the one with every rule, a fixed fleet and the greatest fold.
PLAIN = {"IS_OPTICAL": False, "IS_RADAR": False, "ROWS": 3, "FOLD": 1, "fixed_counts": None}
FULL = {"IS_OPTICAL": True, "IS_RADAR": True, "ROWS": 6, "FOLD": 8}
KERNELS = [
    *((kernel, rules) for kernel in (relaxed._noisy_or, relaxed._pairs_backward) for rules in (PLAIN, FULL)),
    (relaxed._gaps, {}),
]

for kernel, constants in KERNELS:
    signature = {
        name: "constexpr" if name in constants else TYPES.get(name, "*fp32") for name in kernel.arg_names
    }
    target = GPUTarget("cuda", int(sys.argv[1]), 32)
    compiled = triton.compile(ASTSource(kernel, signature, constants), target, relaxed._OPTIONS)
    with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
        file.write(compiled.asm["cubin"])
        file.flush()
        usage = subprocess.check_output(
            [triton.knobs.nvidia.cuobjdump.path, "-res-usage", file.name], text=True
        )
    print(kernel.__name__, usage.splitlines()[-1])
