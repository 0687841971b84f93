"""The kernels of a latent path: a series that follows a family's law, and is seen only through a likelihood.

To the family every value of the path is a gap, so given the path its own moves apply unchanged. `blocks` moves the path
given the parameters. Where the observations say little, path and parameters hold each other in place, so `together`
moves both at once, and `collapsed` does so better for a linear law. Their proposals rest on a normal approximation to
each row's likelihood, which is in `guide`.

The likelihood may be a function of the user's that takes a whole path. So every move evaluates all the rows at once.
"""
