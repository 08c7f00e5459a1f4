import { join } from "node:path";
import type { Config } from "../config/config.js";
import { type Access, createDatabase } from "./sqlite/file.js";
import { SqliteStore } from "./sqlite/store.js";
import type { Store } from "./store.js";

export const databasePath = (home: string): string => join(home, "state.db");

export interface OpenOptions extends Access {
  /** Only for the commands that make state. */
  readonly create?: boolean;
}

/** The store that the config names. */
export async function openStore(
  { home, store }: Pick<Config, "home" | "store">,
  { create = false, ...access }: OpenOptions = {},
): Promise<Store> {
  if (store) return (await import("./etcd/store.js")).EtcdStore.open(store, { create });
  if (create) createDatabase(databasePath(home));
  return new SqliteStore(databasePath(home), access);
}

/** For a verb that only shows something. It takes no write lock, and changes nothing. */
export async function readStore<T>(
  config: Pick<Config, "home" | "store">,
  use: (store: Store) => Promise<T>,
): Promise<T> {
  const store = await openStore(config, { readOnly: true });
  try {
    return await use(store);
  } finally {
    await store.close();
  }
}
