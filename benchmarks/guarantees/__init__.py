"""The error rates, power and delays that the method's page quotes."""
