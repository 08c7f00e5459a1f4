// The standard health service. It tells whether the daemon is up; /readyz tells whether its validators can sign.

import { decode } from "../../common/decode.js";
import {
  HealthCheckRequest,
  HealthCheckResponse,
  HealthCheckResponse_ServingStatus as Serving,
} from "../../gen/grpc/health/v1/health.js";
import type { Call } from "./call.js";
import { CODES } from "./status.js";

const SERVICES = ["", "tendermint.privval.PrivValidatorAPI", "pawl.v1.Relay"];
const MAX_REQUEST_BYTES = 1024;

const reply = (status: Serving): Uint8Array => HealthCheckResponse.encode({ status }).finish();

export class Health {
  readonly #watchers = new Set<Call>();

  /** `watch` keeps the call open until the daemon stops. */
  serve(call: Call, watch: boolean): void {
    call.receive({ bytes: MAX_REQUEST_BYTES }, (request) => {
      const service = decode(HealthCheckRequest, request)?.service;
      const known = service !== undefined && SERVICES.includes(service);
      if (!known && !watch) return call.fail({ code: CODES.notFound, details: "no such service" });
      call.send(reply(known ? Serving.SERVING : Serving.SERVICE_UNKNOWN), !watch);
      if (!watch) return;
      this.#watchers.add(call);
      call.onClose(() => this.#watchers.delete(call));
    });
  }

  close(): void {
    for (const call of this.#watchers) call.send(reply(Serving.NOT_SERVING));
    this.#watchers.clear();
  }
}
