"""The study, the wave loop, the cluster and the store. Internal."""
