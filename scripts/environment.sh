#!/bin/sh
# Make .venv with the Python given. Debian ships Python without the parts that this needs.
. "$(dirname "$0")/apt.sh"
.venv/bin/python -m pip --version >/dev/null 2>&1 && exit
if ! "$1" -c 'import ensurepip' 2>/dev/null; then
    apt_install "$("$1" -c 'import sys; print("python%d.%d-venv" % sys.version_info[:2])')" || exit
fi
if [ "$(uname -sm)" = "Linux aarch64" ]; then  # Gmsh has no wheel there, so use the system's
    "$1" -c 'import gmsh, pygmsh' 2>/dev/null || apt_install python3-gmsh python3-pygmsh || exit
    exec "$1" -m venv --system-site-packages .venv
fi
exec "$1" -m venv .venv
