// One validator as its callers see it. It answers every kind of request, and signs only those of its own protocol.

import type { PubKeyResponse } from "../gen/tendermint/privval/types.js";
import type { PublicKey } from "../keys/key.js";
import { isRefusal, type Outcome, type Refusal, refuse } from "../signer/outcome.js";
import type { Caller, Task } from "../signer/task.js";
import type { Definition, Member } from "./definition.js";
import type { Account, Policy as AccountPolicy, RpcAnswer, RpcCall } from "./ethereum/account.js";
import type { ProtocolName } from "./table.js";
import { Privval, type Signs } from "./tendermint/privval.js";
import type { Policy } from "./tendermint/tasks.js";

type Settings = Policy & AccountPolicy & Omit<Member, "publicKey"> & { readonly protocol: ProtocolName };

export class Front {
  /** Tendermint's requests. For another protocol it gives the public key, and refuses the rest. */
  readonly privval: Privval;
  readonly #account: Account | undefined;

  /** `settings` is asked anew for each request, since a reload may change any but the protocol. */
  constructor(
    private readonly signer: Signs,
    private readonly definition: Definition,
    private readonly settings: () => Settings,
    private readonly publicKey: PublicKey,
    publicKeyResponse: PubKeyResponse,
    /** What a bridge knows its sign state by, if that is not the store's alone. */
    readonly stateFingerprint?: string,
  ) {
    const { protocol } = settings();
    const pipeline = protocol === "tendermint" ? signer : refusing(signer, notServed(protocol, "Tendermint messages"));
    this.privval = new Privval(pipeline, settings, publicKeyResponse);
    this.#account = definition.account?.(signer, settings, publicKey);
  }

  async answerGeth(call: RpcCall, caller: Caller): Promise<RpcAnswer> {
    if (this.#account) return this.#account.answer(call, caller);
    return this.signer.refused({ type: "JSON-RPC" }, caller, notServed(this.settings().protocol, "requests of geth"));
  }

  async signPreimage(preimage: Uint8Array, caller: Caller): Promise<Outcome> {
    const task = this.#taskOf(Buffer.from(preimage.buffer, preimage.byteOffset, preimage.length));
    return isRefusal(task) ? this.signer.refused({ type: "preimage" }, caller, task) : this.signer.sign(task, caller);
  }

  #taskOf(preimage: Buffer): Task | Refusal {
    const [{ preimages }, settings] = [this.definition, this.settings()];
    if (!preimages) return notServed(settings.protocol, "preimages");
    if (preimage.length > preimages.maxBytes) {
      const limit = `a preimage of ${settings.protocol} has at most ${preimages.maxBytes} bytes`;
      return refuse("invalid", `${limit}, and this one has ${preimage.length}`);
    }
    return preimages.taskOf(preimage, { ...settings, publicKey: this.publicKey });
  }
}

const notServed = (protocol: ProtocolName, what: string): Refusal =>
  refuse("forbidden", `this validator's protocol is ${protocol}, so it signs no ${what}`);

/** The claim is left out of the report, since its position is another protocol's. */
const refusing = (signer: Signs, refusal: Refusal): Signs => ({
  sign: async ({ type }, caller) => signer.refused({ type }, caller, refusal),
  refused: ({ type }, caller, outcome) => signer.refused({ type }, caller, outcome),
});
