"""The station's TCP ports. docs/ports.md describes what each one speaks."""
