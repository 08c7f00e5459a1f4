import { join } from "node:path";
import type { Config } from "../config/config.js";
import { createDatabase } from "./sqlite/file.js";
import { SqliteStore } from "./sqlite/store.js";
import type { Store } from "./store.js";

export const databasePath = (home: string): string => join(home, "state.db");

/** The store that the config names. Only the commands that make state pass `create`. */
export async function openStore(
  { home, store }: Pick<Config, "home" | "store">,
  { create = false, serving = false } = {},
): Promise<Store> {
  if (store) return (await import("./etcd/store.js")).EtcdStore.open(store, { create });
  if (create) createDatabase(databasePath(home));
  return new SqliteStore(databasePath(home), { serving });
}
