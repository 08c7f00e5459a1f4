// The services on the gRPC port. The daemon loads this, and grpc-js with it, only for a config that has [grpc].

import type { Log } from "../common/log.js";
import type { HostPort } from "../config/address.js";
import type { Front } from "../protocols/front.js";
import type { Cluster } from "../threshold/service.js";
import { gethRelayService } from "../transport/grpc/geth-relay.js";
import { signerService } from "../transport/grpc/preimages.js";
import { privvalService, relayService } from "../transport/grpc/privval.js";
import { GrpcServer } from "../transport/grpc/server.js";
import type { TlsSettings } from "../transport/grpc/tls-listener.js";
import type { ValidatorsOf } from "../transport/grpc/validators.js";

/** `cluster` is given for a config that has [threshold]. */
export async function createGrpcServer(
  address: HostPort,
  tls: TlsSettings,
  validatorsOf: ValidatorsOf<Front>,
  stateFingerprint: string,
  log: Log,
  cluster?: Cluster,
): Promise<GrpcServer> {
  const services = [
    privvalService(validatorsOf),
    relayService(validatorsOf, stateFingerprint),
    gethRelayService(validatorsOf, stateFingerprint),
    signerService(validatorsOf),
  ];
  if (cluster) services.push((await import("../threshold/service.js")).cosignerService(cluster));
  const validatorCount = (name: string): number =>
    cluster?.isPeer(name) ? cluster.validatorCount() : (validatorsOf(name)?.size ?? 0);
  return new GrpcServer(address, tls, { services, validatorCount }, log);
}
