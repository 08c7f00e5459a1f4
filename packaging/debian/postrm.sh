#!/bin/sh
# Even a purge keeps the home and its user: the home may hold the only copy of a key, and the record of what it signed.
set -e
[ "$1" = remove ] || exit 0

if [ -d /run/systemd/system ]; then systemctl daemon-reload || true; fi
[ ! -e /var/lib/pawl ] || echo "The keys and the sign state in /var/lib/pawl were kept."
