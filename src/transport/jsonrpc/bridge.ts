// The bridge's side for geth, which cannot present a client certificate itself.
import type { Log } from "../../common/log.js";
import type { UnixAddress } from "../../config/address.js";
import { JsonRpcRelayService } from "../../gen/pawl/v1/json_rpc.js";
import { isRefusal } from "../../signer/outcome.js";
import type { Bridge } from "../bridge.js";
import { Listener, type Respond } from "./listener.js";

export async function listenForGeth(
  address: UnixAddress,
  bridge: Bridge,
  chainId: string,
  log: Log,
): Promise<Listener> {
  const respond: Respond = async (_call, _caller, line) => {
    const reply = await bridge.forward(JsonRpcRelayService.exchange, line, chainId);
    return isRefusal(reply) ? reply : { result: JSON.parse(Buffer.from(reply).toString()) };
  };
  const listener = new Listener(address, respond, log);
  await listener.listen();
  return listener;
}
