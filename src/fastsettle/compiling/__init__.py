"""Compiles every kernel ahead: `rehearsals.py` has the jobs that show what is needed, and `building.py` builds it."""
