"""Emulation without a cluster."""


def in_turn(function, items, *shared):
    return [function(item, *shared) for item in items]
