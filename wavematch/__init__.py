"""History matching for slow stochastic simulators."""
