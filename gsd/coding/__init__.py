"""Checksums, scramblers and error-correcting codes."""
