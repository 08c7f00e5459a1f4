// An Ed25519 or secp256k1 key in AWS KMS.
import { createPublicKey } from "node:crypto";
import type { KeyMetadata, KeySpec, KMS } from "@aws-sdk/client-kms";
import { codeOf, PawlError, SetupError } from "../../common/errors.js";
import { printable } from "../../common/text.js";
import type { AwsKeyConfig } from "../../config/service-keys.js";
import type { AlgorithmName, PublicKey } from "../key.js";
import { agentOptions } from "../outside/agent.js";
import type { Service } from "../outside/service.js";
import { wrapKey } from "../outside/wrap.js";
import type { PrivateKey } from "../private-key.js";
import { samePublicKey } from "../public-key.js";
import { explainKmsFault, isCredentialFault, nameOf } from "./faults.js";

const specOf = (algorithm: AlgorithmName): KeySpec =>
  algorithm === "ed25519" ? "ECC_NIST_EDWARDS25519" : "ECC_SECG_P256K1";

export async function connectToKms(config: AwsKeyConfig): Promise<Service> {
  // The notice would be the only line of the log that is not JSON.
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= "true";
  const sdk = await import("@aws-sdk/client-kms").catch((error: unknown) => {
    if (codeOf(error) !== "ERR_MODULE_NOT_FOUND") throw error;
    const hint = "Install Pawl again, with its optional dependencies.";
    throw new SetupError("a key in AWS KMS needs the package @aws-sdk/client-kms", hint);
  });
  const { region, profile, endpoint } = config;
  const requestHandler = { httpAgent: agentOptions(), httpsAgent: agentOptions() };
  // The SDK's own retries know no deadline. Without ignoreCache, a new client would not read the credentials file again.
  const options = { region, profile, endpoint, requestHandler, maxAttempts: 1, ignoreCache: true };
  return new AwsKms(config, () => new sdk.KMS(options));
}

class AwsKms implements Service {
  readonly custody = "aws_kms";
  readonly maxBytes = 4_096;
  /** Each call is billed. */
  readonly idleCheckMs = 30_000;
  readonly subject: string;
  private kms: KMS;
  /** Signing names the key by its ARN once that is known, since an alias can be moved. */
  #first: { readonly publicKey: PublicKey; readonly arn: string | undefined } | undefined;

  constructor(
    private readonly config: AwsKeyConfig,
    private readonly newClient: () => KMS,
  ) {
    this.kms = newClient();
    this.subject = `the AWS key ${config.aws_kms}`;
  }

  async find(abortSignal: AbortSignal): Promise<PublicKey> {
    const reply = await this.kms.getPublicKey({ KeyId: this.config.aws_kms }, { abortSignal }).catch((error) => {
      // A client keeps for ever the credentials that state no end, such as those of a file that has since been renewed.
      if (isCredentialFault(error)) {
        this.kms.destroy();
        this.kms = this.newClient();
      }
      throw explainKmsFault(error);
    });
    const algorithm = this.config.algorithm ?? (reply.KeySpec === specOf("ed25519") ? "ed25519" : "secp256k1");
    checkSpec(reply, algorithm);
    // The point is the end of a SubjectPublicKeyInfo.
    const der = reply.PublicKey ?? new Uint8Array();
    if (der.length !== (algorithm === "ed25519" ? 44 : 88)) throw new PawlError("its reply has no such public key");
    const bytes =
      algorithm === "ed25519" ? der.slice(-32) : (await import("../algorithms/secp256k1.js")).compress(der.slice(-65));
    const publicKey = { algorithm, bytes: Buffer.from(bytes) };
    this.#first ??= { publicKey, arn: reply.KeyId };
    return publicKey;
  }

  async sign(input: Uint8Array, publicKey: PublicKey, abortSignal: AbortSignal): Promise<Uint8Array> {
    const arn = this.#first && samePublicKey(this.#first.publicKey, publicKey) ? this.#first.arn : undefined;
    const scheme =
      publicKey.algorithm === "ed25519"
        ? ({ SigningAlgorithm: "ED25519_SHA_512", MessageType: "RAW" } as const)
        : ({ SigningAlgorithm: "ECDSA_SHA_256", MessageType: "DIGEST" } as const);
    const request = { KeyId: arn ?? this.config.aws_kms, Message: input, ...scheme };
    const { Signature } = await explained(this.kms.sign(request, { abortSignal }));
    if (!Signature) throw new PawlError("its reply has no signature");
    if (publicKey.algorithm === "ed25519") return Buffer.from(Signature);
    return (await import("../algorithms/secp256k1.js")).fromDer(Signature);
  }

  add(key: AlgorithmName | PrivateKey, abortSignal: AbortSignal): Promise<void> {
    return explained(this.#add(key, abortSignal));
  }

  close(): void {
    this.kms.destroy();
  }

  async #add(key: AlgorithmName | PrivateKey, abortSignal: AbortSignal): Promise<void> {
    const importing = typeof key !== "string";
    const algorithm = importing ? key.algorithm : key;
    const existing = await this.#describe(abortSignal);
    if (existing && !(importing && existing.KeyState === "PendingImport")) {
      throw new PawlError("it already exists", 'Pawl never overwrites a key. Set aws_kms to a new "alias/NAME".');
    }
    if (existing) checkSpec(existing, algorithm);
    const KeyId = existing?.Arn ?? (await this.#create(algorithm, importing, abortSignal));
    if (!importing) return;
    const { PublicKey: der, ImportToken } = await this.kms.getParametersForImport(
      { KeyId, WrappingAlgorithm: "RSA_AES_KEY_WRAP_SHA_256", WrappingKeySpec: "RSA_4096" },
      { abortSignal },
    );
    const wrapped = wrapKey(key, createPublicKey({ key: Buffer.from(der ?? []), format: "der", type: "spki" }));
    await this.kms.importKeyMaterial(
      { KeyId, ImportToken, EncryptedKeyMaterial: wrapped, ExpirationModel: "KEY_MATERIAL_DOES_NOT_EXPIRE" },
      { abortSignal },
    );
  }

  async #describe(abortSignal: AbortSignal): Promise<KeyMetadata | undefined> {
    try {
      return (await this.kms.describeKey({ KeyId: this.config.aws_kms }, { abortSignal })).KeyMetadata;
    } catch (error) {
      if (nameOf(error) === "NotFoundException") return undefined;
      throw error;
    }
  }

  /** The alias is set before any import, so that an import that fails can be run again on the same key. */
  async #create(algorithm: AlgorithmName, empty: boolean, abortSignal: AbortSignal): Promise<string | undefined> {
    const AliasName = /alias\/.+$/.exec(this.config.aws_kms)?.[0];
    if (!AliasName) {
      throw new SetupError("there is no such key", 'AWS chooses the ID of a new key. Set aws_kms to "alias/NAME".');
    }
    const { KeyMetadata } = await this.kms.createKey(
      {
        KeySpec: specOf(algorithm),
        KeyUsage: "SIGN_VERIFY",
        Origin: empty ? "EXTERNAL" : "AWS_KMS",
        Description: `Pawl's validator key "${this.config.name}"`,
      },
      { abortSignal },
    );
    const arn = KeyMetadata?.Arn;
    await this.kms.createAlias({ AliasName, TargetKeyId: arn }, { abortSignal }).catch((error: unknown) => {
      const cause = printable(nameOf(error));
      throw new PawlError(`the key ${arn} was made, but not its alias: ${cause}`, "Set aws_kms to that ARN.");
    });
    return arn;
  }
}

const explained = <T>(call: Promise<T>): Promise<T> => call.catch((error) => Promise.reject(explainKmsFault(error)));

function checkSpec({ KeySpec, KeyUsage }: Pick<KeyMetadata, "KeySpec" | "KeyUsage">, algorithm: AlgorithmName): void {
  if (KeySpec === specOf(algorithm) && KeyUsage === "SIGN_VERIFY") return;
  throw new SetupError(
    `it is ${printable(`${KeySpec} for ${KeyUsage}`)}`,
    `Pawl needs SIGN_VERIFY, and ${specOf("ed25519")} for ed25519 or ${specOf("secp256k1")} for secp256k1. Check aws_kms and algorithm.`,
  );
}
