"""Soft bits to frames, and frames to bits. `base` has the contract that each framing keeps."""
