#!/bin/sh
# Makes a SoftHSM 2 token, a key inside it, and a Pawl home that signs with that key.
set -eu

if [ $# -lt 2 ] || [ "${1#-}" != "$1" ]; then
  cat >&2 <<'USAGE'
Usage: softhsm-setup.sh HOME CHAIN_ID [NODE_URL]...

HOME must be new or empty. With no node to dial, Pawl serves gRPC on 127.0.0.1:26659.
  ALGORITHM       ed25519 (the default), secp256k1 or secp256k1eth
  SOFTHSM_MODULE  the library, if it is not /usr/lib/softhsm/libsofthsm2.so
USAGE
  exit 2
fi

fail() {
  echo "softhsm-setup: $1" >&2
  exit 1
}

package=$(dirname "$(dirname "$(realpath "$0")")")
module=${SOFTHSM_MODULE:-/usr/lib/softhsm/libsofthsm2.so}
home=$(realpath -m "$1")
chain=$2
shift 2
case "$module$chain$*" in *[\"\\]*) fail "quotes and backslashes cannot go into pawl.toml" ;; esac
[ -f "$module" ] || fail "$module does not exist. Run apt-get install softhsm2, or set SOFTHSM_MODULE."
[ -f "$package/dist/cli/main.js" ] || fail "Pawl is not built. Run npm ci in $package."
[ -z "$(ls -A "$home" 2>/dev/null)" ] || fail "$home is not empty. Name a new folder."
# The .deb has its own Node.js.
[ ! -x "$package/node" ] || PATH="$package:$PATH"
pawl() { node "$package/dist/cli/main.js" "$@" --home "$home"; }

umask 077
mkdir -p "$home/tokens"
# Until the end, all that the folder holds is this script's, and the key has signed nothing.
trap 'rm -rf "$home/tokens" "$home/keys" "$home/tls" "$home"/state.db* "$home"/*pin "$home"/*.conf "$home/pawl.toml"' EXIT
export SOFTHSM2_CONF="$home/softhsm2.conf"
echo "directories.tokendir = $home/tokens" >"$SOFTHSM2_CONF"
for file in pin so-pin; do od -An -N12 -tx1 /dev/urandom | tr -d ' ' >"$home/$file"; done

# softhsm2-util takes a PIN only from a terminal or as an argument, which other users could read.
(cd "$package" && node --input-type=commonjs - "$module" "$home") <<'JS'
const [library, home] = process.argv.slice(2);
const read = (name) => require("node:fs").readFileSync(`${home}/${name}`, "utf8").trim();
try {
  const { PKCS11, CKF_RW_SESSION, CKF_SERIAL_SESSION, CKU_SO } = require("pkcs11js");
  const api = new PKCS11();
  api.load(library);
  api.C_Initialize();
  const [slot] = api.C_GetSlotList(true);
  api.C_InitToken(slot, read("so-pin"), "validators".padEnd(32));
  const session = api.C_OpenSession(slot, CKF_RW_SESSION | CKF_SERIAL_SESSION);
  api.C_Login(session, CKU_SO, read("so-pin"));
  api.C_InitPIN(session, read("pin"));
  api.C_Finalize();
} catch (error) {
  console.error(`softhsm-setup: cannot make the token: ${error.message.split("\n")[0]}`);
  process.exitCode = 1;
}
JS

cat >"$home/pawl.toml" <<TOML
[key.main]
module = "$module"
token = "validators"
label = "main"
algorithm = "${ALGORITHM:-ed25519}"
pin_file = "pin"

[[validator]]
chain_id = "$chain"
key = "main"
TOML
if [ $# -gt 0 ]; then
  echo "nodes = [$(printf '"%s", ' "$@" | sed 's/, $//')]" >>"$home/pawl.toml"
else
  printf 'clients = ["client"]\n\n[grpc]\nlisten = "127.0.0.1:26659"\n' >>"$home/pawl.toml"
fi

# Each step's advice is to run the next one, so its output is shown only if it fails.
quietly() { output=$("$@" 2>&1) || fail "$output"; }
quietly pawl keys generate main
quietly pawl keys generate --identity "$home/keys/identity.json"
if [ $# -eq 0 ]; then
  quietly pawl cert issue server --host 127.0.0.1
  quietly pawl cert issue client
fi
quietly pawl state init
pawl keys show
trap - EXIT

printf '\nTo run the signer:\n  export SOFTHSM2_CONF="%s"\n  pawl start --home "%s"\n' "$SOFTHSM2_CONF" "$home" >&2
