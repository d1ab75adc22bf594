# What .ci/vm and .ci/vagrant share. Source it with the release of Debian in $1.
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
root=$base/debian-$1

# An emulated CPU cannot keep up with the tests' packet rates. Told that its cycle counter runs at 32 GHz, the
# guest keeps a clock that is about twelve times slower than ours. An old CPU model is quicker to emulate.
accel=${NPC_VM_ACCEL:-tcg} cpu=Nehalem kernel="root=/dev/vda rw quiet mitigations=off"
[[ $accel != tcg ]] || kernel+=" tsc_early_khz=32000000 tsc=reliable clocksource=tsc"

# Packs the root into a raw disk image.
make_disk() {
    rm -f "$1"
    mke2fs -q -t ext4 -d "$root" "$1" 8G >/dev/null
}
