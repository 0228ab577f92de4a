# shellcheck shell=bash
# Sourced by the test scripts, to install the outside tools and keep them between runs.

TOOLS=${QUANTPLUG_TOOLS:-${XDG_CACHE_HOME:-$HOME/.cache}/quantplug-tools}
mkdir -p "$TOOLS"
# The tools are installed without bytecode, and each writes only what it imports.
unset PYTHONDONTWRITEBYTECODE

fail() {
    echo "$0: $*" >&2
    exit 1
}

# need_commands COMMAND:DEBIAN_PACKAGE...
need_commands() {
    local pair missing=()
    for pair in "$@"; do
        command -v "${pair%:*}" >/dev/null || missing+=("${pair#*:}")
    done
    ((${#missing[@]})) || return 0
    if ((EUID != 0)) || ! command -v apt-get >/dev/null; then
        fail "install these Debian packages or their equivalents, then run this again: ${missing[*]}"
    fi
    echo "Installing ${missing[*]}"
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -qq --yes --no-install-recommends "${missing[@]}" >/dev/null
}

# need_venv NAME REQUIREMENT...: makes $TOOLS/NAME, anew if the requirements have changed.
need_venv() {
    local folder=$TOOLS/$1
    shift
    [[ -x $folder/bin/python && -f $folder/installed && $(<"$folder/installed") == "$*" ]] && return
    echo "Installing $* in $folder"
    python3 -m venv --clear "$folder"
    "$folder/bin/python" -m pip install --quiet --no-compile "$@"
    echo "$*" >"$folder/installed"
}

# Sets WORK to a new folder, which is kept only if the script fails.
make_work_folder() {
    WORK=$(mktemp -d)
    trap 'if (($?)); then echo "The files of this run are in $WORK" >&2; else rm -rf "$WORK"; fi' EXIT
}
