"""Settles up to 64 draws at once, to the same cents as one at a time. docs/architecture.md has the outline."""
