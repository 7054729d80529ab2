"""The simulator protocol, external programs and the bundled models. Internal."""
