"""Live views of pairwatch monitors for Jupyter."""
