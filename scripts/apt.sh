# Sourced by the other scripts. Installs Debian packages if apt can, else prints the line to run.
apt_install() {
    if [ "$(id -u)" = 0 ]; then root=""; else root="sudo -n"; fi
    if command -v apt-get >/dev/null && $root true 2>/dev/null; then
        echo "Installing $*"
        $root apt-get update -qq
        $root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq "$@" >/dev/null && return
    fi
    echo "System packages are missing. On Debian or Ubuntu, run:" >&2
    echo "    sudo apt-get update && sudo apt-get install $*" >&2
    return 1
}
