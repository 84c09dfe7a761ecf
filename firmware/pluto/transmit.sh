#!/bin/sh
# Sends cycle.iq.gz in a loop, on a Pluto with no host. To stop: kill "$(cat /tmp/rfloc.pid)"
set -eu

# shellcheck disable=SC2016 # an id may hold a $
node=@NODE@
carrier_hz=@CARRIER_HZ@
rate_hz=@RATE_HZ@
bandwidth_hz=@BANDWIDTH_HZ@
gain_db=@GAIN_DB@
channel=@CHANNEL@
samples=@SAMPLES@

# Through the Pluto's own iiod, which then tells other programs that the transmitter is in use.
uri=${RFLOC_URI:-ip:127.0.0.1}
cycle=$(dirname "$0")/cycle.iq.gz
dac=cf-ad9361-dds-core-lpc
writer=

# attribute DEVICE CHANNEL NAME [VALUE]
attribute() {
    iio_attr -u "$uri" -o -c -- "$@"
}

# set_phy CHANNEL NAME VALUE SLACK: stops unless the value reads back.
set_phy() {
    if attribute ad9361-phy "$1" "$2" "$3" >/dev/null &&
        attribute ad9361-phy "$1" "$2" | awk -v asked="$3" -v slack="$4" \
            '{ kept = $1 - asked <= slack && asked - $1 <= slack } END { exit !kept }'; then
        return
    fi
    printf '%s: the Pluto refuses %s = %s; run boot-variables.sh, or change the site\n' \
        "$node" "$2" "$3" >&2
    exit 1
}

# A one-channel unit lacks half of these.
attenuate() {
    for number in 0 1; do
        attribute ad9361-phy "voltage$number" hardwaregain -89.75 || true
    done
    for number in 0 1 2 3 4 5 6 7; do
        attribute "$dac" "altvoltage$number" scale 0 || true
    done
} >/dev/null 2>&1

mute() {
    trap '' HUP INT TERM
    attenuate
    if [ -n "$writer" ]; then
        kill "$writer" 2>/dev/null || true
        wait "$writer" || true
    fi
    attribute ad9361-phy altvoltage1 powerdown 1 >/dev/null
}

echo $$ >"${TMPDIR:-/tmp}/rfloc.pid"
gunzip -t "$cycle"
until attribute ad9361-phy altvoltage1 frequency >/dev/null 2>&1; do
    sleep 1 # iiod may not be up yet
done

trap mute EXIT
trap 'exit 0' HUP INT TERM
attenuate
set_phy altvoltage1 powerdown 0 0
set_phy altvoltage1 frequency "$carrier_hz" 10
set_phy voltage0 sampling_frequency "$rate_hz" 10
set_phy voltage0 rf_bandwidth "$bandwidth_hz" 0

gunzip -c "$cycle" | iio_writedev -u "$uri" -c -b "$samples" "$dac" \
    "voltage$((2 * channel))" "voltage$((2 * channel + 1))" &
writer=$!
set_phy "voltage$channel" hardwaregain "$gain_db" 0
printf '%s: transmitting\n' "$node"
wait "$writer"
