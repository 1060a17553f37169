"""What the agent keeps between runs, and where."""
