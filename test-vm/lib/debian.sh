# shellcheck shell=bash
# Debian packages: installed on the machine, or only unpacked into the cache.

# codename_of ROOT: the release of the system there.
codename_of() {
    sed -n 's/^VERSION_CODENAME=//p' "$1/etc/os-release"
}

# listed NAME...: the packages in test-vm/packages/NAME.txt. A line that starts
# with a codename and a colon is only for that release.
listed() {
    local list
    for list; do
        sed -e 's/#.*//' -e "s/^$(codename_of /)://" -e '/:/d' "$repo/test-vm/packages/$list.txt"
    done | xargs -rn1
}

as_root() {
    if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

# Installs what is missing of the named lists.
install_packages() {
    "$repo/test-vm/check-host" || exit
    if [[ $(missing_packages "$@") ]]; then
        locked apt install_missing_packages "$@"
    fi
}

missing_packages() {
    local wanted
    mapfile -t wanted < <(listed "$@")
    comm -23 <(printf '%s\n' "${wanted[@]}" | sort -u) <(
        dpkg-query -Wf '${db:Status-Status} ${Package}\n' "${wanted[@]}" 2>/dev/null |
            sed -n 's/^installed //p' | sort -u
    )
}

install_missing_packages() {
    local missing apt=(as_root env DEBIAN_FRONTEND=noninteractive apt-get -o DPkg::Lock::Timeout=600)
    mapfile -t missing < <(missing_packages "$@")
    if ((${#missing[@]} == 0)); then return; fi
    say "installing with apt-get: ${missing[*]}"
    as_root true || die "that needs sudo; or install them as root and run this again"
    # One unreachable third-party source should not stop the installation.
    "${apt[@]}" -qq update </dev/null >&2 || say "apt-get update failed; trying the lists at hand"
    logged apt "${apt[@]}" install --yes --no-install-recommends "${missing[@]}"
}

# debian_mirror SUFFIX: the archive that this machine installs from, or with -security that one.
debian_mirror() {
    # shellcheck disable=SC2016 # apt expands these
    apt-get indextargets --no-release-info --format '$(RELEASE) $(COMPONENT) $(REPO_URI)' |
        awk -v suite="^($(codename_of /)|(old)*stable)$1$" '$1 ~ suite && $2 == "main" && !seen++ { print $3 }' |
        grep . || die "apt's sources name no Debian mirror"
}

# with_apt VIEW CMD...: runs CMD with apt aimed at lists of our own, so that it
# needs no root and leaves the machine's sources alone. Signatures are checked.
#   host      the machine's sources
#   arm64     the same, for that architecture
#   bookworm  Debian 12, whatever the machine has
#   stable    Debian's stable release
#   newest    its backports
with_apt() {
    locked "apt-$1" run_with_apt "$@"
}

run_with_apt() {
    local dir=$cache/apt/$1 suite=${MULTIRSV_VM_SUITE:-stable-backports}
    mkdir -p "$dir"/{lists/partial,archives/partial,empty}
    : >"$dir/status"
    {
        echo "Dir::State::Lists \"$dir/lists\"; Dir::State::status \"$dir/status\";"
        echo "Dir::Cache \"$dir\"; Acquire::Languages \"none\"; APT::Sandbox::User \"$(id -un)\";"
        # The machine's hooks tidy and refresh the machine's own state.
        echo '#clear APT::Update::Post-Invoke;'
        echo '#clear APT::Update::Post-Invoke-Success;'
        case $1 in
        arm64)
            echo '#clear APT::Architectures;'
            echo 'APT::Architecture "arm64"; APT::Architectures { "arm64"; };'
            ;;
        bookworm | stable | newest)
            if [[ $1 == bookworm ]]; then suite=$1; fi
            if [[ $1 == stable ]]; then suite=${suite%-backports}; fi
            echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg]" \
                "$(debian_mirror '') $suite main" >"$dir/sources.list"
            echo "Dir::Etc::SourceList \"$dir/sources.list\"; Dir::Etc::SourceParts \"$dir/empty\";"
            ;;
        esac
    } >"$dir/apt.conf"
    apt_config=$dir/apt.conf
    # Lists go stale as Debian replaces packages.
    if [[ -z $(find "$dir" -maxdepth 1 -name updated -mmin -360) ]]; then
        if private_apt get -qq update >&2; then touch "$dir/updated"; fi
    fi
    "${@:2}"
}

# private_apt get|cache ARGS...: only under with_apt.
private_apt() {
    "apt-$1" -c "$apt_config" "${@:2}"
}

# unpack_packages DIR PACKAGE[=VERSION]...: only under with_apt.
unpack_packages() {
    local debs deb
    mkdir -p "$1" "$cache/debs"
    cd "$cache/debs" || return
    debs=$(mktemp -d "$1/.debs.XXXXXX")
    # apt lists only what it would have to fetch, so ask in an empty folder.
    (cd "$debs" && private_apt get download --print-uris "${@:2}") >"$debs/list"
    logged download private_apt get download "${@:2}"
    while read -r _ deb _; do
        dpkg-deb --fsys-tarfile "$deb" | tar -xC "$1" --keep-directory-symlink
    done <"$debs/list"
    rm -r "$debs"
}
