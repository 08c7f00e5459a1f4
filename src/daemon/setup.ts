// All that one config needs. Two setups in a row share whatever did not change.
import { explain } from "../common/errors.js";
import type { Config, ValidatorConfig } from "../config/config.js";
import type { Identity } from "../keys/identity.js";
import type { MetricsServer } from "../ops/metrics-server.js";
import type { Front } from "../protocols/front.js";
import type { GrpcServer } from "../transport/grpc/server.js";
import type { TlsSettings } from "../transport/grpc/tls-listener.js";
import type { Awaitable } from "../transport/grpc/validators.js";
import { type Hall, identityOf, Seat, Twins } from "./seat.js";

export interface Member {
  readonly config: ValidatorConfig;
  readonly seat: Seat;
  /** As read for a reload. A seat that joins later reads its own. */
  identity?: Identity;
}

export interface Setup {
  readonly config: Config;
  readonly members: Member[];
  tls?: TlsSettings;
  grpc?: GrpcServer;
  metrics?: MetricsServer;
}

export const emptySetup = (config: Config): Setup => ({ config, members: [] });

/** Every name of every certificate that has a connection. */
export const connectedClients = ({ grpc }: Setup): Set<string> =>
  new Set(grpc?.tls.clients.flatMap(({ names }) => names));

/** Gives each validator its seat. At a reload it also opens the new ones, and throws if one could not start. */
export async function prepareMembers({ config, members }: Setup, hall: Hall): Promise<void> {
  const seated = hall.seats();
  for (const validator of config.validators) {
    members.push({
      config: validator,
      seat: seated.find((seat) => seat.isFor(validator)) ?? new Seat(validator, hall),
    });
  }
  const isStart = seated.length === 0;
  if (isStart) return;
  // One that is already waiting to join is no fault of the new config.
  const checked = members.filter(({ seat }) => seat.validator || !seated.includes(seat));
  const results = await Promise.allSettled(
    checked.map(async (member) => {
      await (await member.seat.open()).load(member.config);
      member.identity = identityOf(member.config);
    }),
  );
  for (const { seat } of checked) seat.checkKeyAmong(members.map((member) => member.seat));
  for (const result of results) if (result.status === "rejected") throw result.reason;
  for (const member of members) {
    const first = members.find(({ seat }) => seat.hasStateOf(member.seat));
    if (first && first !== member) throw new Twins(first.config.name, member.config.name);
  }
}

/** What each gRPC client may call, by chain ID. */
export function signersByClient(members: readonly Member[]): Map<string, Map<string, Awaitable<Front>>> {
  const all = new Map<string, Map<string, Awaitable<Front>>>();
  for (const { config, seat } of members) {
    const front: Awaitable<Front> = async () => (await seat.serving())?.front ?? seat.refusal();
    for (const client of config.clients) all.set(client, (all.get(client) ?? new Map()).set(config.chain_id, front));
  }
  return all;
}

/** Runs the steps side by side, each to its end. Gives what went wrong. */
export async function faultsOf(steps: readonly (() => unknown)[]): Promise<string[]> {
  const results = await Promise.allSettled(steps.map(async (step) => step()));
  return results.flatMap((result) => (result.status === "rejected" ? explain(result.reason) : []));
}
