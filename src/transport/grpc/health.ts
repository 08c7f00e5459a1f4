// The standard health service. It tells whether the daemon is up; /readyz tells whether its validators can sign.
import { decode } from "../../common/decode.js";
import {
  HealthCheckRequest,
  HealthCheckResponse,
  HealthService,
  HealthCheckResponse_ServingStatus as Serving,
} from "../../gen/grpc/health/v1/health.js";
import type { Call, Method, Service } from "./service.js";
import { CODES } from "./status.js";

const reply = (status: Serving): Uint8Array => HealthCheckResponse.encode({ status }).finish();

export class Health implements Service {
  readonly name = "grpc.health.v1.Health";
  readonly callers = "anyone";
  readonly maxRequestBytes = 1024;
  readonly methods: Method[] = [
    { path: HealthService.check.path, serve: (request, call) => this.#check(request, call) },
    { path: HealthService.watch.path, serve: (request, call) => this.#watch(request, call) },
  ];
  readonly #watchers = new Set<Call>();

  constructor(private readonly services: readonly string[]) {}

  close(): void {
    for (const call of this.#watchers) {
      void call.send(reply(Serving.NOT_SERVING));
      call.end();
    }
  }

  #check(request: Buffer, call: Call): void {
    if (this.#knows(request)) {
      void call.send(reply(Serving.SERVING));
      call.end();
    } else call.end({ code: CODES.notFound, details: "no such service" });
  }

  /** The call stays open until the daemon stops. */
  #watch(request: Buffer, call: Call): void {
    void call.send(reply(this.#knows(request) ? Serving.SERVING : Serving.SERVICE_UNKNOWN));
    this.#watchers.add(call);
    call.onEnd(() => this.#watchers.delete(call));
  }

  #knows(request: Buffer): boolean {
    const service = decode(HealthCheckRequest, request)?.service;
    return service !== undefined && (service === "" || this.services.includes(service));
  }
}
