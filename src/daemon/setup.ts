// All that one config needs. Two setups in a row share whatever did not change.
import { explain } from "../common/errors.js";
import { mapInSlices, settleInSlices } from "../common/slices.js";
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
  await mapInSlices(config.validators, (validator) => {
    // The names are compared first, which is a hundred times as quick.
    const seat = seated.find((seat) => seat.config.key.name === validator.key.name && seat.isFor(validator));
    members.push({ config: validator, seat: seat ?? new Seat(validator, hall) });
  });
  const isStart = seated.length === 0;
  if (isStart) return;
  // One that is already waiting to join is no fault of the new config.
  const checked = members.filter(({ seat }) => seat.validator || !seated.includes(seat));
  const results = await settleInSlices(checked, async (member) => {
    await (await member.seat.open()).load(member.config);
    member.identity = identityOf(member.config);
  });
  const seats = members.map(({ seat }) => seat);
  await mapInSlices(checked, ({ seat }) => seat.checkKeyAmong(seats));
  for (const result of results) if (result.status === "rejected") throw result.reason;
  await mapInSlices(members, (member) => {
    const first = members.find(({ seat }) => seat.hasStateOf(member.seat));
    if (first && first !== member) throw new Twins(first.config.name, member.config.name);
  });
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

type Steps = readonly (() => unknown)[];

/** Runs the steps side by side, each to its end. Gives what went wrong. */
export const faultsOf = async (steps: Steps): Promise<string[]> =>
  faultsIn(await Promise.allSettled(steps.map(async (step) => step())));

/** The same, but requests are answered between the steps. */
export const faultsInSlices = async (steps: Steps): Promise<string[]> =>
  faultsIn(await settleInSlices(steps, (step) => step()));

const faultsIn = (results: readonly PromiseSettledResult<unknown>[]): string[] =>
  results.flatMap((result) => (result.status === "rejected" ? explain(result.reason) : []));
