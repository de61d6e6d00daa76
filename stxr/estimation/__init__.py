"""From a record to a `Fit`: the likelihoods, the search, the standard errors, and the saved file."""
