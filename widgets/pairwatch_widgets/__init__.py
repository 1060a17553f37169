"""Live views of pairwatch monitors for Jupyter, and a client of the agent for scripts."""

from pairwatch_widgets.attachment import attach
from pairwatch_widgets.client import Client
from pairwatch_widgets.magic import load_ipython_extension

__all__ = ["Client", "attach", "load_ipython_extension"]
