"""A reading for people: its sentence, its details and its charts."""
