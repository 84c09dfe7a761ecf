#!/bin/sh
# Installs this folder on its host, and starts the host's nodes:  sudo sh install.sh
# Run it again after any change. It replaces the site file, the keys and the unit, and leaves
# calibrations and recordings alone. DESTDIR, if set, stands before every path.
set -eu
cd "$(dirname "$0")"
root=${DESTDIR:-}

fail() {
    echo "install.sh: $1" >&2
    exit 1
}

if [ ! -x "$root/opt/rfloc/bin/rfloc" ]; then
    # Not uname: a 32-bit Raspberry Pi OS may run on a 64-bit kernel.
    [ "$(getconf LONG_BIT)" != 32 ] ||
        fail "this system is 32-bit, and rfloc needs Numba, which PyPI has only for 64 bits; \
install a 64-bit system, such as Raspberry Pi OS (64-bit)"
    fail "rfloc is not in /opt/rfloc; install it there, as the firmware's README.md shows"
fi
python=$(readlink -m "$root/opt/rfloc/bin/python")
case ${python#"$root"} in
/home/* | /root/*)
    fail "/opt/rfloc runs $python, and the service can see no home folder; remove /opt/rfloc, make \
it again with: sudo /usr/bin/python3 -m venv /opt/rfloc, and install rfloc there"
    ;;
esac
[ ! -f chrony.conf ] || [ -d "$root/etc/chrony/conf.d" ] ||
    fail "chrony is not installed; run: sudo apt install chrony"

id rfloc >/dev/null 2>&1 || useradd --system --home-dir /var/lib/rfloc rfloc
groupadd -f plugdev

set -- @FILES@
for file; do
    case $file in
    *.key_secret | *.token) mode=600 ;;
    *) mode=644 ;;
    esac
    install -D -m "$mode" "./$file" "$root/etc/rfloc/$file"
    [ "$mode" = 644 ] || chown rfloc "$root/etc/rfloc/$file"
done

# The keys that have been shut out.
set -- @SHUT_OUT@
for file; do
    rm -f "$root/etc/rfloc/$file"
done

if [ -f chrony.conf ]; then
    install -m 644 chrony.conf "$root/etc/chrony/conf.d/rfloc.conf"
    # The last makestep counts, and Debian's comes after conf.d. It allows steps only at the start.
    main=$root/etc/chrony/chrony.conf
    step="makestep 1 -1"
    [ "$(grep -i '^[[:space:]]*makestep' "$main" | tail -n 1)" = "$step" ] ||
        printf '\n# For rfloc: see conf.d/rfloc.conf.\n%s\n' "$step" >>"$main"
    systemctl restart chrony
fi

if [ -f pluto.rules ]; then
    install -D -m 644 pluto.rules "$root/etc/udev/rules.d/60-rfloc.rules"
    udevadm control --reload
    udevadm trigger --settle --subsystem-match=usb --attr-match=idVendor=0456
fi

install -D -m 644 rfloc.service "$root/etc/systemd/system/rfloc.service"
systemctl daemon-reload
systemctl enable rfloc
systemctl restart rfloc
echo "rfloc runs, and will at every boot. Its log: journalctl -u rfloc -f"
