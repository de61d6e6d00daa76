"""The search for the parameter values at which a likelihood is highest."""
