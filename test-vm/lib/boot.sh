# shellcheck shell=bash
# One boot: pack the job for test-vm/init, start QEMU, and judge the outcome.

# One argument as a word of POSIX shell.
quote() {
    printf "'%s' " "${1//\'/\'\\\'\'}"
}

# Prints the job as shell for the guest's init: settings, and CMD as "$@".
describe_job() {
    local word variable
    echo "directory=$(quote "$PWD")"
    echo "policies=$policies"
    # virtme-ng numbers read-only folders after the writable ones.
    if [[ $arch == arm64 ]]; then echo "foreign_root=virtme.initmount${#writable[@]}"; fi
    echo 'mount_writable_folders() { :'
    for word in "${!writable[@]}"; do
        echo "mount_writable virtme.initmount$word $(quote "${writable[word]}")"
    done
    echo '}'
    printf 'set -- '
    for variable in "${!MULTIRSV_@}" TERM LANG NO_COLOR RUST_BACKTRACE; do
        if [[ -v $variable ]]; then quote "$variable=${!variable}"; fi
    done
    quote HOME=/root
    quote "PATH=$(programs_folder):/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin:$PATH"
    # The shell finds CMD even if its name has a "=", and says so if it cannot.
    for word in /bin/sh -c 'exec "$@"' test-vm "$@"; do quote "$word"; done
}

pack_initramfs() {
    local tree=$run/initramfs guest_root=''
    if [[ $arch == arm64 ]]; then guest_root=$arm64_root; fi
    mkdir -p "$tree"/{bin,dev,sys,proc,host,foreign,changes,root}
    ln -s "$guest_root/bin/busybox" "$tree/bin/busybox"
    install "$repo/test-vm/init" "$tree/init"
    if [[ $clock == virtual ]]; then ln -s "$helper_modules/steady_io.ko" "$tree"; fi
    if [[ $clock-$arch == host-x86_64 ]]; then ln -s "$helper_modules/stale_int3.ko" "$tree"; fi
    if ((load_cpufreq)); then ln -s "$MULTIRSV_CPUFREQ_MODULE" "$tree"; fi
    if ((load_module)); then ln -s "$MULTIRSV_MODULE" "$tree/multirsv.ko"; fi
    if is_stock; then cp -rs "$cache/$variant/initramfs/." "$tree"; fi
    describe_job "$@" >"$tree/job"
    (cd "$tree" && find . | cpio --quiet -o -H newc -R 0:0 --dereference) >"$run/initrd"
}

# Sets the array `machine` to the command that boots the guest.
describe_machine() {
    local index port option
    local qemu=(-initrd "$run/initrd" -set "chardev.console.path=$run/console")
    local options=(loglevel=5 panic_on_warn=1 oops=panic nokaslr hostname=multirsv-guest)
    machine=("$cache/virtme-ng/bin/virtme-run" --kimg "$kernel_image" --mods=none --script-sh :
        --disable-kvm --disable-microvm --force-9p --cpus "$cpus" --memory "${memory}M")

    # Files, unlike pipes, never hold output back at power-off.
    for port in stdout stderr ret; do
        qemu+=(-set "chardev.$port.path=$run/$port")
    done
    for index in "${!writable[@]}"; do
        # virtme-ng refuses most punctuation in a path.
        ln -s "${writable[index]}" "$run/writable$index"
        machine+=(--rwdir "/$index=$run/writable$index")
    done

    # Under Debian's default, schedutil, a plan that sets no frequency would not get full speed.
    if is_stock; then options+=(cpufreq.default_governor=performance); fi
    case $clock in
    virtual) qemu+=(-icount "shift=$shift,sleep=off") ;;
    host)
        qemu+=(-accel "tcg,thread=multi")
        # QEMU 7.2 can abort if PCI is set up while other CPUs run; init starts them.
        options+=(maxcpus=1)
        ;;
    esac
    case $arch in
    x86_64)
        # Linux takes this model's TSC as constant. On others it would rescale
        # its clock when the emulated frequency changes.
        qemu+=(-cpu "Nehalem,+arat")
        # Here each port has a controller of its own, and spare ports slow the boot.
        qemu+=(-global virtio-serial-device.max_ports=2)
        options+=(tsc=reliable no_timer_check)
        if [[ $clock == virtual ]]; then options+=(tsc_early_khz=1000000); fi
        # ACPI's tables are enough, and its interpreter is half of a debug kernel's boot.
        if ((debug)); then options+=(initcall_blacklist=acpi_init); fi
        ;;
    arm64)
        ln -s "$arm64_root" "$run/foreign"
        machine+=(--arch aarch64 --rodir "/foreign=$run/foreign")
        if is_stock; then
            # Debian's kernel signs return addresses, which virtme-ng's Cortex-A57 would ignore.
            qemu+=(-cpu "max,pauth-impdef=on,sve=off,sme=off")
            # As docs/board.md advises, or every system call takes a lock that all tasks share.
            options+=(randomize_kstack_offset=off)
        fi
        ;;
    esac

    for option in "${options[@]}" "${kernel_arguments[@]}"; do machine+=("--kopt=$option"); done
    machine+=(--qemu-opts "${qemu[@]}")
}

stop_helpers() {
    local running
    mapfile -t running < <(jobs -pr)
    if ((${#running[@]})); then kill "${running[@]}" 2>/dev/null || true; fi
    rm -rf "$run"
}

# boot CMD...: exits with CMD's status.
boot() {
    local guest ended=0 input=/dev/null readers=()
    mkdir -p "$cache/runs"
    # Runs that were killed outright leave their folders behind.
    find "$cache/runs" -mindepth 1 -maxdepth 1 -mtime +1 -exec rm -rf {} +
    run=$(mktemp -d "$cache/runs/XXXXXX")
    trap stop_helpers EXIT
    touch "$run"/{stdout,stderr,console,ret}
    pack_initramfs "$@"
    describe_machine

    if [[ -p /dev/stdin || -f /dev/stdin || -S /dev/stdin ]]; then
        # A copy, as QEMU would leave the original non-blocking.
        mkfifo "$run/stdin"
        input=$run/stdin
        cat <&0 >"$input" &
    fi
    # timeout(1) signals virtme-ng and QEMU together, and is itself signalled
    # however this script dies.
    TMPDIR=$run setpriv --pdeathsig TERM timeout --kill-after=5 "$timeout" "${machine[@]}" \
        <"$input" >"$run/qemu" 2>&1 &
    guest=$!
    tail -c +1 -f -s 0.05 --pid="$guest" "$run/stdout" &
    readers+=($!)
    tail -c +1 -f -s 0.05 --pid="$guest" "$run/stderr" >&2 &
    readers+=($!)
    wait "$guest" || ended=$?
    wait "${readers[@]}" || true
    judge "$ended"
}

# A run passes on CMD's status only if the guest reported one and the kernel
# found no fault.
judge() {
    local status failure=
    status=$(<"$run/ret")
    if grep -qE "$kernel_faults" "$run/console"; then
        failure="the guest kernel reported a fault"
    elif [[ $status =~ ^[0-9]+$ ]]; then
        if ((show_console)); then cat "$run/console" >&2; fi
        exit "$status"
    elif (($1 == 124 || $1 == 137)); then
        failure="the guest did not finish in $timeout s; --timeout allows more"
    else
        failure="the guest stopped without reporting an exit status"
    fi
    tail -n 300 "$run/console" "$run/qemu" | tr -d '\r' >&2
    die "$failure"
}
