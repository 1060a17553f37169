"""Single records into pairs. Nothing here looks at a measured value."""
