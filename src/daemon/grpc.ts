// The services on the gRPC port. The daemon loads this, and grpc-js with it, only for a config that has [grpc].

import type { Log } from "../common/log.js";
import type { HostPort } from "../config/address.js";
import type { Front } from "../protocols/front.js";
import { signerService } from "../transport/grpc/preimages.js";
import { privvalService, relayService } from "../transport/grpc/privval.js";
import { GrpcServer } from "../transport/grpc/server.js";
import type { TlsSettings } from "../transport/grpc/tls-listener.js";
import type { ValidatorsOf } from "../transport/grpc/validators.js";

export function createGrpcServer(
  address: HostPort,
  tls: TlsSettings,
  validatorsOf: ValidatorsOf<Front>,
  stateFingerprint: string,
  log: Log,
): GrpcServer {
  const services = [
    privvalService(validatorsOf),
    relayService(validatorsOf, stateFingerprint),
    signerService(validatorsOf),
  ];
  return new GrpcServer(address, tls, { services, validatorCount: (name) => validatorsOf(name)?.size ?? 0 }, log);
}
