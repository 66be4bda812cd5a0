"""Emergency Response Service."""
