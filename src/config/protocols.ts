// What the config must get right about its validators' protocols.
import { checkSharing } from "../protocols/key-rules.js";
import { hasSetting } from "../protocols/table.js";
import type { Config, KeyConfig } from "./config.js";
import { type Fault, gather } from "./faults.js";

/** `written` is the [[validator]] tables as the file has them, without defaults. */
export function checkProtocols({ validators }: Config, written: readonly object[], faults: Fault[]): void {
  const fault = (message: string, hint: string, at?: string): number => faults.push({ message, hint, at });
  for (const [index, validator] of validators.entries()) {
    const { protocol, key } = validator;
    const foreign = Object.keys(written[index] ?? {}).filter((setting) => !hasSetting(protocol, setting));
    if (foreign.length > 0) {
      fault(
        `validator[${index + 1}] sets ${foreign.join(" and ")}, which the protocol ${protocol} does not have`,
        "Remove that, or correct protocol. docs/protocols.md lists the settings of each.",
        `validator[${index + 1}].${foreign[0]}`,
      );
    }
    // One spelling, since the state is filed under it.
    if (protocol === "ethereum" && !/^[1-9]\d{0,18}$/.test(validator.chain_id)) {
      fault(
        `validator[${index + 1}].chain_id must be the chain's ID in decimal, such as "1337"`,
        "Give the chainId of the genesis file.",
      );
    }
    if (validator.cluster && protocol !== "tendermint") {
      fault(
        `[threshold] is for Tendermint, and the protocol of "${validator.name}" is ${protocol}`,
        "Serve that validator from a home of its own.",
      );
    }
    // Two files or tokens that hold one key show only once they are opened.
    for (const earlier of validators.slice(0, index)) {
      if (placeOf(earlier.key) === placeOf(key))
        gather(faults, () => checkSharing(earlier, validator), `validator[${index + 1}].key`);
    }
  }
}

const placeOf = (key: KeyConfig): string => (key.kind === "file" ? `file ${key.file}` : `table ${key.name}`);
