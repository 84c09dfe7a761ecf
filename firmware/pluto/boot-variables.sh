#!/bin/sh
# Sets what a Pluto believes itself to be, from its next boot on. It runs on the Pluto:
#
#   ssh -F pluto/ssh_config HOST sh < boot-variables.sh            what the site needs
#   ssh -F pluto/ssh_config HOST sh -s stock < boot-variables.sh   undo
#
# Outside 325-3800 MHz and 20 MHz, and on its second channel, a Pluto is out of specification.
# shellcheck disable=SC2016 # each ${name} in single quotes is the boot loader's own text
set -eu

needed=@BOOT_MODE@

refuse() {
    echo "boot-variables.sh: $1. Nothing was changed." >&2
    exit 1
}

# The boot loader's script is one of its variables, and differs with the age of the unit.
environment=$(fw_printenv) ||
    refuse "fw_printenv cannot read the boot variables; see your board's manual for where they are"

boot_script_has() {
    case $environment in *"$1"*) return 0 ;; *) return 1 ;; esac
}

# set_all ATTR_VAL COMPATIBLE MODE. The boot loader silently undoes a bad mixture, so all four
# variables are given each time. A name without a value removes the variable.
set_all() {
    fw_setenv attr_name ${1:+compatible}
    fw_setenv attr_val ${1:+"$1"}
    fw_setenv compatible ${2:+"$2"}
    fw_setenv mode "$3"
}

two_channels() {
    case $(cat /proc/device-tree/model 2>/dev/null) in
    *PlutoSDR\ Rev.[AB]*)
        refuse "revisions A and B have no second channel; use this unit as a UE or a beacon"
        ;;
    esac
    if ! boot_script_has '${mode}' || boot_script_has 'test -n ${compatible} = ad9364'; then
        refuse "this boot loader cannot enable two channels at 70-6000 MHz; update it with the \
maker's boot.frm, and run this again"
    fi
    # That test is true for any attr_val, and then saves mode=1r1t at every boot. Such a script
    # takes the chip from compatible. Later ones ignore compatible, and need attr_val.
    if boot_script_has 'test -n ${attr_val} = ad9364'; then
        echo "This boot loader undoes two channels whenever attr_val is set, so that stays unset."
        set_all "" ad9361 2r2t
    else
        set_all ad9361 ad9361 2r2t
    fi
}

# On revisions A and B, the boot script of firmware 0.32 overrules attr_val unless compatible is set.
case "${1:-$needed}" in
stock) set_all "" "" 1r1t ;;        # 325-3800 MHz, one channel
wide) set_all ad9364 ad9364 1r1t ;; # 70-6000 MHz, one channel
two-channel) two_channels ;;        # 70-6000 MHz; needs revision C or D, and firmware 0.39
*)
    echo "boot-variables.sh: choose stock, wide or two-channel" >&2
    exit 2
    ;;
esac

echo "Set to ${1:-$needed}. Reboot the Pluto, and check it with rfloc doctor."
