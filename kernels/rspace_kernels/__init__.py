"""Array-in, array-out Numba kernels of rspace. Nothing here is public API."""
