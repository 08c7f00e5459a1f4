#!/bin/sh
# Makes the users and an empty home. It starts, restarts and enables nothing: only an operator knows when signing is safe.
set -e
[ "$1" = configure ] || exit 0

add_user() {
  getent group "$1" >/dev/null || groupadd --system "$1"
  getent passwd "$1" >/dev/null || useradd --system --gid "$1" --home-dir "$2" --shell /usr/sbin/nologin "$1"
}
add_user pawl /var/lib/pawl
add_user pawl-bridge /etc/pawl-bridge

# The home is not among the package's files, so dpkg never removes it. One that exists is left as it is.
[ -e /var/lib/pawl ] || [ -L /var/lib/pawl ] || install -d -m 700 -o pawl -g pawl /var/lib/pawl

for older in /usr/local/bin/pawl /etc/systemd/system/pawl.service /etc/systemd/system/pawl-bridge.service; do
  [ ! -e $older ] || echo "$older is used in place of this package's copy. See \"From npm to the .deb\" in /usr/lib/pawl/docs/install.md."
done

if [ -d /run/systemd/system ]; then
  systemctl daemon-reload || true
  for unit in pawl pawl-bridge; do
    if systemctl is-active --quiet $unit; then echo "$unit still runs the version from before. Now run: systemctl restart $unit"; fi
  done
fi
[ -n "$2" ] || echo 'Pawl is installed, and was not started. For the next steps, run: pawl manual install'
