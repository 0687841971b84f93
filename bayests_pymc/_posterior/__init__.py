"""A fit as arrays: its draws as states of the kernels, its structures, and the paths that it implies."""
