#!/bin/sh
# Install the CPU build of the torch that constraints.txt names, or fail. Asking for "+cpu" means
# that no index can answer with the CUDA build, which is several GB.
set -eu
version=$(sed -n 's/^torch==\([0-9.]*\).*/\1/p' constraints.txt)
if ! python -m pip install --no-deps ${TORCH_INDEX:+--index-url "$TORCH_INDEX"} "torch==$version+cpu"
then
    echo "Could not install torch $version+cpu. Set the build argument TORCH_INDEX to an index" \
        "that serves it: the address after --index-url in PyTorch's instructions for Linux," \
        "pip and CPU, or a mirror of that." >&2
    exit 1
fi
