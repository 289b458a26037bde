# What .ci/run and .ci/release share. Both need Debian.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
export CI=true
# The package is built several times, and ccache compiles each file once.
export PATH=/usr/lib/ccache:$PATH
# Many tests start a Python of their own, which need not compile every module again.
unset PYTHONDONTWRITEBYTECODE

step() {
    echo "== $* (at $SECONDS s)"
    "$@"
}

install_debian_packages() {
    local absent=() package
    for package in "$@"; do
        [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] ||
            absent+=("$package")
    done
    [ ${#absent[@]} -gt 0 ] || return 0
    local apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq)
    [ "$(id -u)" = 0 ] || apt=(sudo "${apt[@]}")
    "${apt[@]}" update
    "${apt[@]}" install -y --no-install-recommends "${absent[@]}" >/dev/null
}
