// One validator as geth sees it: an external signer with one account. The socket and the relay both call this.
import { printable } from "../../common/text.js";
import type { Kind } from "../../config/allow.js";
import { isRefusal, type Refusal, refuse } from "../../signer/outcome.js";
import type { Signer } from "../../signer/signer.js";
import type { Caller } from "../../signer/task.js";
import { hexOf, Malformed } from "./hex.js";
import { dataTask, type EthereumTask, kindOfData, transactionTask } from "./tasks.js";

/** Of the interface that geth's own signer, Clef, defines. */
const API_VERSION = "6.1.0";

export interface Policy {
  readonly chain_id: string;
  readonly allow: readonly Kind[];
}

export interface RpcCall {
  readonly method: string;
  readonly params: unknown;
}

export type RpcAnswer = { readonly result: unknown } | Refusal;

export class Account {
  /** `policy` is asked anew for each request, since a reload may change it. */
  constructor(
    private readonly signer: Pick<Signer, "sign" | "refused">,
    private readonly policy: () => Policy,
    private readonly address: Uint8Array,
  ) {}

  async answer({ method, params }: RpcCall, caller: Caller): Promise<RpcAnswer> {
    switch (method) {
      case "account_version":
        return { result: API_VERSION };
      case "account_list":
        return { result: [hexOf(this.address)] };
      case "account_signData":
        return this.#sign(kindOfData(params), () => dataTask(params), caller);
      case "account_signTransaction":
        return this.#sign("transaction", () => transactionTask(params, BigInt(this.policy().chain_id)), caller);
      default:
        return this.signer.refused({ type: "other" }, caller, refuse("invalid", `no method "${printable(method)}"`));
    }
  }

  async #sign(type: Kind, parse: () => EthereumTask | Refusal, caller: Caller): Promise<RpcAnswer> {
    const task = orInvalid(parse);
    if (isRefusal(task)) return this.signer.refused({ type }, caller, task);
    const objection = this.#objectionTo(task);
    if (objection) return this.signer.refused(task, caller, refuse("forbidden", objection));
    const outcome = await this.signer.sign(task, caller);
    return isRefusal(outcome) ? outcome : { result: task.resultOf(outcome.signature) };
  }

  #objectionTo({ type, from }: EthereumTask): string | undefined {
    if (!from.equals(this.address)) return `asked for ${hexOf(from)}, but this key is ${hexOf(this.address)}`;
    return this.policy().allow.includes(type) ? undefined : `allow does not list "${type}" for this validator`;
  }
}

function orInvalid(parse: () => EthereumTask | Refusal): EthereumTask | Refusal {
  try {
    return parse();
  } catch (error) {
    if (error instanceof Malformed) return refuse("invalid", error.message);
    throw error;
  }
}
