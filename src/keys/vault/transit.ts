// An Ed25519 key in the transit engine of Vault or OpenBao.
import { createPublicKey } from "node:crypto";
import { PawlError, SetupError } from "../../common/errors.js";
import type { Log } from "../../common/log.js";
import { printable, toBase64 } from "../../common/text.js";
import type { VaultKeyConfig } from "../../config/service-keys.js";
import { bytesOf, type Fields, fieldsOf } from "../fields.js";
import type { AlgorithmName, PublicKey } from "../key.js";
import type { Service } from "../outside/service.js";
import { wrapKey } from "../outside/wrap.js";
import type { PrivateKey } from "../private-key.js";
import { bodyOf, VaultHttp } from "./http.js";
import { Login } from "./login.js";

export class Transit implements Service {
  readonly custody = "vault";
  readonly idleCheckMs = 3_000;
  readonly subject: string;
  readonly #http: VaultHttp;
  readonly #login: Login;
  readonly #keyPath: string;

  constructor(
    private readonly config: VaultKeyConfig,
    log?: Log,
  ) {
    this.subject = `the key "${config.key_name}" at ${config.vault}`;
    this.#http = new VaultHttp(config);
    this.#login = new Login(config, this.#http, log);
    this.#keyPath = `${config.mount}/keys/${config.key_name}`;
  }

  async find(signal: AbortSignal): Promise<PublicKey> {
    const key = await this.#read(signal);
    if (!key) {
      throw new SetupError("there is no such key", 'Check name and mount, or add it with "pawl keys import".');
    }
    if (key.type !== "ed25519" || key.derived === true) {
      const type = key.derived === true ? "derived" : printable(String(key.type));
      throw new SetupError(`its type is ${type}`, "Pawl needs a key of the type ed25519, without derivation.");
    }
    const { key_version: version } = this.config;
    const bytes = bytesOf(fieldsOf(fieldsOf(key.keys)[version]).public_key);
    if (bytes?.length === 32) return { algorithm: "ed25519", bytes };
    throw new SetupError(
      `it has no version ${version}, only ${printable(Object.keys(fieldsOf(key.keys)).join(", "))}`,
      "Set key_version to the version that is the validator's, or lower the key's min_decryption_version.",
    );
  }

  /** Without a version, a rotation would have a new key sign. */
  async sign(message: Uint8Array, _: PublicKey, signal: AbortSignal): Promise<Uint8Array> {
    const { mount, key_name, key_version } = this.config;
    const body = { input: toBase64(message), key_version };
    const { signature } = await this.#call(`${mount}/sign/${key_name}`, body, signal);
    const bytes = typeof signature === "string" && bytesOf(signature.split(":")[2]);
    if (!bytes) throw new PawlError("its reply has no signature");
    return bytes;
  }

  async add(key: AlgorithmName | PrivateKey, signal: AbortSignal): Promise<void> {
    // Vault reports success for making a key that it already has.
    if (await this.#read(signal)) {
      throw new PawlError("it already exists", "Pawl never overwrites a key. Choose another name.");
    }
    if (this.config.key_version !== 1) throw new SetupError("a new key has only version 1", "Remove key_version.");
    if (typeof key === "string") return void (await this.#call(this.#keyPath, { type: key }, signal));
    const { public_key: pem } = await this.#call(`${this.config.mount}/wrapping_key`, undefined, signal);
    const ciphertext = toBase64(wrapKey(key, createPublicKey(String(pem))));
    await this.#call(`${this.#keyPath}/import`, { type: key.algorithm, hash_function: "SHA256", ciphertext }, signal);
  }

  close(): void {
    this.#login.close();
    this.#http.close();
  }

  /** A missing key is a 404 with an empty list of errors. A missing mount has an error, and a proxy's 404 no list. */
  async #read(signal: AbortSignal): Promise<Fields | undefined> {
    const reply = await this.#login.send({ path: this.#keyPath, signal });
    const { errors } = reply.body;
    if (reply.status === 404 && Array.isArray(errors) && errors.length === 0) return undefined;
    const { data } = bodyOf(this.#keyPath, reply);
    if (!data) throw new PawlError("its reply is not Vault's", "Check the address in vault.");
    return fieldsOf(data);
  }

  async #call(path: string, body: Fields | undefined, signal: AbortSignal): Promise<Fields> {
    return fieldsOf(bodyOf(path, await this.#login.send({ path, body, signal })).data);
  }
}
