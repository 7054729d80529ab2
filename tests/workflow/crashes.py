"""Every state in which a kill could leave a store."""

import os
import shutil

import pytest


def crash_states(store, folder, work):
    """Copies of the store as it is before each renaming or removal in `work()`, and at its end.

    Files are written under another name and then renamed, so nothing else changes what is read.
    """
    states, copying = [], False

    def copy():
        nonlocal copying
        if not copying:
            copying = True
            states.append(shutil.copytree(store, folder / str(len(states))))
            copying = False

    def after_a_copy(step):
        def call(*arguments, **options):
            copy()
            return step(*arguments, **options)

        return call

    with pytest.MonkeyPatch.context() as patch:
        for name in ("replace", "rename", "rmdir"):
            patch.setattr(os, name, after_a_copy(getattr(os, name)))
        work()
    copy()
    return states
