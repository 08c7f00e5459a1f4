import { stringify } from "smol-toml";
import { parseConfig } from "../../../src/config/load.js";
import { verify } from "../../../src/keys/public-key.js";

export const MESSAGE = Buffer.from("a vote");

export const signs = async (key) => verify(key.publicKey, MESSAGE, await key.sign(MESSAGE));

/** A [key.hub] table, as Pawl reads it. */
export const keyConfig = (table) => parseConfig(stringify({ key: { hub: table } }), "/home").keys[0];
