"""The CUDA back end. Only `probe` can be imported without the `cuda` extra."""
