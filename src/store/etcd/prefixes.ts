// Finds a validator's state under the other prefixes of a cluster, so that a mistyped one shows.
import type { EtcdConfig } from "../../config/config.js";
import { Members } from "./members.js";

/** As the end of a range, this means "all keys from here on". */
const NO_END = "\0";
/** Each step passes over a whole folder, so this is reached only on a cluster that serves much else. */
const MAX_STEPS = 200;

/** The state's text by prefix. It rejects if etcd's user may not read outside its own prefix. */
export async function statesUnderOtherPrefixes(config: EtcdConfig, id: string): Promise<Map<string, string>> {
  const request = (key: string, rangeEnd = "") => ({
    compare: [],
    success: [{ range: { key, rangeEnd, limit: 1n, revision: 0n } }],
    failure: [],
  });
  const members = new Members(config, request(`${config.prefix}/format`));
  const first = async (key: string, rangeEnd?: string) =>
    (await members.txn(request(key, rangeEnd))).results[0]?.range?.kvs[0];
  const states = new Map<string, string>();
  try {
    for (let [from, step] = [NO_END, 0]; step < MAX_STEPS; step++) {
      const key = (await first(from, NO_END))?.key;
      if (key === undefined) break;
      const prefix = /^(.+)\/format$/s.exec(key)?.[1];
      const state = prefix && prefix !== config.prefix && (await first(`${prefix}/state/${encodeURIComponent(id)}`));
      if (state) states.set(prefix, state.value);
      // "0" is the character after "/".
      const folder = prefix ? undefined : (/^(.+\/trail)\//s.exec(key) ?? /^(.+)\//s.exec(key))?.[1];
      from = folder ? `${folder}0` : `${key}\0`;
    }
    return states;
  } finally {
    members.close();
  }
}
