# shellcheck shell=bash
# What every script here starts with: paths, messages, locks and cached steps.

set -euo pipefail
shopt -s inherit_errexit nullglob

repo=$(realpath "${BASH_SOURCE[0]%/*}/../..")
cache=$(realpath -m "${MULTIRSV_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/multirsv}")

# The exit status of a run that failed around its command, as with env(1).
readonly harness_failed=125

say() {
    printf 'test-vm: %s\n' "$*" >&2
}

die() {
    say "error: $*"
    exit "$harness_failed"
}

bad_usage() {
    say "error: $*; see $0 --help"
    exit 2
}

# Prints the comment at the head of the running script.
usage() {
    sed -n '2,/^$/s/^# \?//p' "$0"
}

# A short digest of standard input.
digest() {
    sha256sum | cut -c1-16
}

# locked NAME CMD...: runs CMD in a subshell while no other run holds NAME.
locked() (
    mkdir -p "$cache/locks"
    exec {lock}>"$cache/locks/${1//\//-}"
    if ! flock --nonblock "$lock"; then
        say "waiting for another run to finish with $1"
        flock "$lock"
    fi
    "${@:2}"
)

# is_cached NAME KEY: whether $cache/NAME was completed from the inputs KEY.
is_cached() {
    [[ -f $cache/$1/.complete && $(<"$cache/$1/.complete") == "$2" ]]
}

# cached NAME KEY CMD...: runs CMD to make $cache/NAME, unless that was done
# with the same KEY. The mark is written last, so an interrupted CMD runs again.
cached() {
    is_cached "$1" "$2" || locked "$1" complete_step "$@"
}

complete_step() {
    if is_cached "$1" "$2"; then return; fi
    rm -f "$cache/$1/.complete"
    "${@:3}"
    echo "$2" >"$cache/$1/.complete"
}

# logged NAME CMD...: runs CMD with its output in a log, reports progress while
# it runs, and shows the end of the log if it fails.
logged() {
    local log=$cache/logs/$1.log
    mkdir -p "$cache/logs"
    if ! "${@:2}" </dev/null 2>&1 | copy_with_progress "$log"; then
        tail -n 60 "$log" >&2
        die "that step failed; its whole output is in $log"
    fi
}

copy_with_progress() {
    local line lines=0 start=$SECONDS shown=$SECONDS
    while IFS= read -r line; do
        printf '%s\n' "$line"
        ((++lines))
        if ((SECONDS - shown >= 20)); then
            shown=$SECONDS
            say "  $((shown - start)) s, step $lines: ${line:0:70}"
        fi
    done >"$1"
}

[[ $cache =~ ^[A-Za-z0-9_+/.@-]+$ ]] ||
    die "the kernel cannot be built in \"$cache\"; set MULTIRSV_CACHE to a path without spaces or punctuation"
