"""The last part of a model: how the series that follows the law is seen. Its kernels are in `_kernels.latent`."""
