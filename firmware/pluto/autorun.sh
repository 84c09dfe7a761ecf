#!/bin/sh
# The Pluto's init script sources this from /mnt/jffs2, so it must neither block nor exit.
sh "${RFLOC_FOLDER:-/mnt/jffs2}/transmit.sh" </dev/null >"${TMPDIR:-/tmp}/rfloc.log" 2>&1 &
