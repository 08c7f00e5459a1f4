#!/bin/sh
# At a removal, but not at an upgrade, stops the services. It disables them too: by the time that Pawl is installed
# again the key may be signing elsewhere, and a reboot must not start a second signer.
set -e
[ "$1" = remove ] && command -v systemctl >/dev/null || exit 0

for unit in pawl.service pawl-bridge.service; do
  # This one belongs to a Pawl from npm.
  if [ -e /etc/systemd/system/$unit ] && [ -e /usr/local/bin/pawl ]; then continue; fi
  if [ -d /run/systemd/system ]; then systemctl stop $unit; fi
  systemctl --no-reload disable $unit || true
done
