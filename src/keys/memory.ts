import sodium from "sodium-native";

const live = new Set<Uint8Array>();

process.on("exit", () => {
  for (const secret of live) wipe(secret);
});

/**
 * Moves a secret to guarded pages that stay out of swap and core files, and are wiped at exit.
 * Past the limit on locked memory, libsodium gives the same pages unlocked.
 */
export function lockAway(bytes: Uint8Array): Buffer {
  const secret = sodium.sodium_malloc(bytes.length);
  secret.set(bytes);
  wipe(bytes);
  live.add(secret);
  return secret;
}

export function wipe(secret: Uint8Array): void {
  secret.fill(0);
  live.delete(secret);
}
