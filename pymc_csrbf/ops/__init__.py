"""PyTensor ops over the compiled loops, with their gradients and back ends. Internal.

The words and conventions are those of `pymc_csrbf.kernel`. Everything here takes float64.
"""
