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

[ -x "$root/opt/rfloc/bin/rfloc" ] ||
    fail "rfloc is not in /opt/rfloc; install it there, as the firmware's README.md shows"
[ ! -f chrony.conf ] || [ -d "$root/etc/chrony/conf.d" ] ||
    fail "chrony is not installed; run: sudo apt install chrony"

id rfloc >/dev/null 2>&1 || useradd --system rfloc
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
    systemctl restart chrony
fi

install -D -m 644 rfloc.service "$root/etc/systemd/system/rfloc.service"
systemctl daemon-reload
systemctl enable rfloc
systemctl restart rfloc
echo "rfloc runs, and will at every boot. Its log: journalctl -u rfloc -f"
