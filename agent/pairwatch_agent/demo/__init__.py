"""`pairwatch demo`: the real agent, on an embedded broker and data that ships in the package."""
