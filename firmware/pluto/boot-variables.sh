#!/bin/sh
# Sets what a Pluto believes itself to be, from its next boot on. Run it on the Pluto:
#
#   ssh root@ADDRESS sh < boot-variables.sh            what the site needs
#   ssh root@ADDRESS sh -s stock < boot-variables.sh   undo
#
# Outside 325-3800 MHz and 20 MHz, and on its second channel, a Pluto is out of specification.
set -eu

needed=@BOOT_MODE@

# A name without a value removes the variable. The bootloader silently undoes a bad mixture, so
# each case gives all four.
case "${1:-$needed}" in
stock) # 325-3800 MHz, one channel
    fw_setenv attr_name
    fw_setenv attr_val
    fw_setenv compatible
    fw_setenv mode 1r1t
    ;;
wide) # 70-6000 MHz, one channel
    fw_setenv attr_name compatible
    fw_setenv attr_val ad9364
    fw_setenv compatible
    fw_setenv mode 1r1t
    ;;
two-channel) # 70-6000 MHz, two channels; needs revision C or D, and firmware 0.39
    fw_setenv attr_name compatible
    fw_setenv attr_val ad9361
    fw_setenv compatible ad9361
    fw_setenv mode 2r2t
    ;;
*)
    echo "boot-variables.sh: choose stock, wide or two-channel" >&2
    exit 2
    ;;
esac

echo "Set to ${1:-$needed}. Reboot the Pluto, and check it with rfloc doctor."
