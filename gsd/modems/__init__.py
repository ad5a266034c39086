"""Samples to soft bits, and bits to samples. `base` has the contract that each modem keeps."""
