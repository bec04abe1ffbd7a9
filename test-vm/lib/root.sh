# shellcheck shell=bash
# Whole Debian systems in a folder, and commands run inside them. All of it needs root.

# bootstrap_root FOLDER CODENAME: the least of Debian, with this machine's mirrors.
bootstrap_root() {
    local mirror security
    mirror=$(debian_mirror '' | first_of_list)
    security=$(debian_mirror -security 2>/dev/null | first_of_list) || security=''
    rm -rf --one-file-system "$1"
    mkdir -p "$cache/archives-$2/partial"
    logged "bootstrap-$2" isolated debootstrap --variant=minbase --include=ca-certificates \
        --cache-dir="$cache/archives-$2" "$2" "$1" "$mirror"
    rm -f "$1"/var/cache/apt/archives/*.deb
    if [[ $security ]]; then echo "deb $security $2-security main" >>"$1/etc/apt/sources.list"; fi
    apt-config dump | sed -nE '/^Acquire::(https?::|Check-)/p' >"$1/etc/apt/apt.conf.d/host"
    echo force-unsafe-io >"$1/etc/dpkg/dpkg.cfg.d/quick"
    # A package's scripts ask this before they start a service.
    printf '#!/bin/sh\nexit 101\n' | install /dev/stdin "$1/usr/sbin/policy-rc.d"
}

# Debian's cloud images name a file of mirrors, which only this machine's apt could read.
first_of_list() {
    local uri
    read -r uri || return
    if [[ $uri == mirror+file:* ]]; then uri=${uri#*:} && grep -om1 '^http[^[:space:]]*' "${uri%/}"; else echo "$uri"; fi
}

# isolated CMD...: its mounts and processes end with it, and it cannot load a module.
isolated() {
    unshare --mount --pid --fork --kill-child setpriv --bounding-set -sys_module "$@"
}

# in_root FOLDER CMD...: runs CMD in a chroot, in /root and with none of our environment.
in_root() {
    local codename
    codename=$(codename_of "$1")
    cp --remove-destination /etc/{hosts,resolv.conf} "$1/etc"
    # shellcheck disable=SC2016 # for that shell to expand
    isolated sh -ec 'mount -t proc proc "$1/proc"; mount --bind "$0" "$1/var/cache/apt/archives"; exec chroot "$@"' \
        "$cache/archives-$codename" "$1" env -i -C /root HOME=/root PATH=/usr/sbin:/usr/bin \
        DEBIAN_FRONTEND=noninteractive "${@:2}"
}
