// A cosigner's account of its cluster, as part of the status. It is plain JSON.

export interface PeerStatus {
  readonly id: number;
  readonly address: string;
  readonly reachable: boolean;
  /** Of the latest question that it answered. */
  readonly latency_ms?: number;
  readonly height?: string;
  /** For people. */
  readonly position?: string;
  /** Whether a node or a bridge is connected to it. */
  readonly has_node?: boolean;
  /** Since the start: how often it was left out of a signature for a bad share or commitment. */
  readonly bad_shares?: number;
  /** Why it cannot be counted on. */
  readonly problem?: string;
}

export interface ThresholdStatus {
  readonly id: number;
  readonly threshold: number;
  readonly count: number;
  readonly share_problem?: string;
  readonly peers: readonly PeerStatus[];
}

/** With this one, unless its share does not fit. */
export const cosignersReady = ({ peers, share_problem }: ThresholdStatus): number =>
  (share_problem ? 0 : 1) + peers.filter(({ problem }) => !problem).length;

export const peerProblems = ({ peers }: ThresholdStatus): string[] =>
  peers.flatMap(({ id, address, problem }) => (problem ? [`cosigner ${id} at ${address}: ${problem}`] : []));

/** What keeps the cluster from signing, as far as this cosigner can see. */
export function clusterObstacle(status: ThresholdStatus): string | undefined {
  const ready = cosignersReady(status);
  if (status.share_problem || ready >= status.threshold) return status.share_problem;
  return `it takes ${status.threshold} cosigners to sign, and has ${ready}; ${peerProblems(status).join("; ")}`;
}
