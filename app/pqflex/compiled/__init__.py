"""All that touches numba's machinery: compiling, its cache, and threads."""
