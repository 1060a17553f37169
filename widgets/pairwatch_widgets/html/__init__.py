"""The HTML, styles and script that the views are made of."""
