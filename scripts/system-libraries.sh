#!/bin/sh
# Install what Gmsh and off-screen pictures need, if the Python given cannot load it.
. "$(dirname "$0")/apt.sh"
[ "$(uname)" = Linux ] || exit 0
if ! "$1" -c 'import gmsh; gmsh.initialize()' >/dev/null 2>&1; then
    apt_install libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libgomp1 || exit
fi
if ! "$1" -c 'import ctypes; ctypes.CDLL("libEGL.so.1")' 2>/dev/null; then
    apt_install libegl1 libegl-mesa0 libgl1-mesa-dri || echo "Only pictures need these." >&2
fi
