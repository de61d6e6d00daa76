"""Multivariate space-time covariance models for weather-station data in xarray."""
