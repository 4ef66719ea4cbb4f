"""What the processor that kernels are compiled for can do."""

from numba.core import codegen, config

_NAMED = getattr(config, "CPU_FEATURES", None)

WIDE_REGISTERS = "+avx512f" in (codegen.get_host_cpu_features() if _NAMED is None else _NAMED)
"""Whether it has AVX-512's 32 registers of 512 bits. Others hold a quarter as much."""
