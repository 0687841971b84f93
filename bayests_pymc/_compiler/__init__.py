"""How kernels become machine code, and are kept on disk.

Numba on its own optimises each function together with copies of all that it calls, so a deep kernel is optimised
many times over, and it passes a named tuple as every number of every array in it. Here numba only translates each
function (`translation`), named tuples go by pointer (`references`), and a kernel is optimised once, whole
(`machine_code`). That rests on numba's internals, so `route` tries it first, and can fall back on `plain` numba.
Kernels use `_kernels.jit`, and need none of this.
"""
