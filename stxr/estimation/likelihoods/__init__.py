"""The three likelihoods: `pairwise`, `conditional` and `full`. The other modules here serve them."""
