"""Numba kernels: pure functions of plain arrays that release the GIL."""
