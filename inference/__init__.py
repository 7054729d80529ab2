"""Priors, samplers, and the statistics that judge a calibration. Arrays in, arrays out."""
