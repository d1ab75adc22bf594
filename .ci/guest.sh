# What .ci/vm, .ci/vagrant and .ci/container share. Source it with the release of Debian in $1.
# shellcheck shell=bash disable=SC2034

fail() { echo "${0##*/}: $*" >&2; exit 2; }
stage() { echo "${0##*/}: $* (at $SECONDS s)" >&2; }

case ${1:-} in
    12) suite=bookworm ;;
    13) suite=trixie ;;
    *) fail "name a release of Debian: 12 or 13" ;;
esac
((EUID == 0)) || fail "this needs root"
checkout=$(dirname "$(dirname "$(readlink -f "$0")")")
base=$(readlink -m "${NPC_VM_DIR:-/tmp/npc-vm}")
release=$1 root=$base/debian-$1 work=$base/debian-$1.${0##*/}

# An emulated CPU cannot keep up with the tests' packet rates. Told that its cycle counter runs at 32 GHz, the
# guest keeps a clock that is about twelve times slower than ours. An old CPU model is quicker to emulate.
accel=${NPC_VM_ACCEL:-tcg} cpu=Nehalem kernel="root=/dev/vda rw quiet mitigations=off"
[[ $accel != tcg ]] || kernel+=" tsc_early_khz=32000000 tsc=reliable clocksource=tsc"

# Every mount and process lives in namespaces that end with the command, so a root is always safe to delete.
isolated() { unshare --mount --pid --fork --kill-child "$@"; }

inside() {
    # shellcheck disable=SC2016
    isolated sh -ec '
        mount --bind "$0" "$0" && cd "$0"
        mount -t proc proc proc && mount -t sysfs sysfs sys && mount -t tmpfs run run && mount --rbind /dev dev
        pivot_root . mnt && umount --lazy --no-mtab /mnt
        "$@"' "$root" env -i PATH=/usr/sbin:/usr/bin LANG=C.UTF-8 "$@"
}

as_vagrant() { inside runuser --login vagrant --command "cd /vagrant && ${*@Q}"; }

# Makes the root anew. The arguments go to debootstrap.
minimal_debian() {
    # shellcheck disable=SC2016
    local mirror=${NPC_VM_MIRROR:-$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p)}
    [[ -n $mirror ]] || fail "this machine's apt knows no Debian archive: set NPC_VM_MIRROR"
    rm -rf --one-file-system "$root"
    isolated --mount-proc debootstrap --variant=minbase "$@" "$suite" "$root" "$mirror" \
        >"$root.bootstrap.log" 2>&1 || fail "debootstrap failed: read $root.bootstrap.log"
    # It reaches the package archives as this machine does, and starts no service before it is booted.
    cp /etc/ssl/certs/ca-certificates.crt "$root/etc/ssl/builder.pem"
    printf '[global]\ncert = /etc/ssl/builder.pem\n' >"$root/etc/pip.conf"
    apt-config dump Acquire::Check-Valid-Until Acquire::Check-Date Acquire::http >"$root/etc/apt/apt.conf.d/builder"
    install -m 755 <(printf '#!/bin/sh\nexit 101\n') "$root/usr/sbin/policy-rc.d"
}

# Goes on with a copy, in $work, of the root that .ci/vm provisions, with these packages added.
own_root() {
    "$checkout/.ci/vm" "$release" enter true
    cp -a "$root" "$work/root" && root=$work/root
    inside sh -c "apt-get update && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends $*" \
        >"$work/packages.log" 2>&1 || fail "cannot install $*: read $work/packages.log"
}

# Boots the root under QEMU with no network, and runs a command in /vagrant.
boot() {
    # Through a pipe, so that no command takes the serial line for its terminal.
    echo "(cd /vagrant && ${*@Q} && echo VM-CHECKS-PASSED) 2>&1 | cat" >"$root/etc/npc-checks"
    cat >"$root/etc/systemd/system/npc-checks.service" <<'END'
[Unit]
Requires=multi-user.target
After=multi-user.target
SuccessAction=poweroff-force
FailureAction=poweroff-force
[Service]
Type=oneshot
ExecStart=runuser --login vagrant --command ". /etc/npc-checks"
StandardOutput=file:/dev/ttyS0
END
    inside sh -c 'apt-get clean && systemctl --quiet mask serial-getty@ttyS0.service'
    rm -f "$root.img"
    mke2fs -q -t ext4 -d "$root" "$root.img" 16G >/dev/null
    timeout 3600 qemu-system-x86_64 -accel "$accel" -cpu "$cpu" -smp "${NPC_VM_CPUS:-2}" -m 3072 \
        -nic none -display none -monitor none -serial stdio -no-reboot \
        -drive "file=$root.img,format=raw,if=virtio,cache=unsafe" -kernel "$root/vmlinuz" -initrd "$root/initrd.img" \
        -append "$kernel console=ttyS0 panic=-1 systemd.unit=npc-checks.service" \
        </dev/null | tee "$root.log"
    rm "$root.img"
    grep -q VM-CHECKS-PASSED "$root.log"
}
