"""Emulators, implausibility and the region. Arrays in, arrays out. Internal."""
