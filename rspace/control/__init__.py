"""Users' own problems in state-control form, with SciPy's sparse matrices."""
