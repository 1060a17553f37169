"""The live widget and its parts."""
