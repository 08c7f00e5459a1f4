// A cosigner's peers. They are asked afresh, so this works whether or not the signer runs.
import type { ValidatorConfig } from "../../config/config.js";
import { lookAt } from "../../threshold/roster.js";
import { withPeers } from "../../threshold/visit.js";
import type { ValidatorStatus } from "../status.js";
import { type Finding, fail, ok } from "./finding.js";

const NOT_REACHED =
  "Start it, and open its port to this machine. Each cosigner's tls/ca.crt must hold the authority of every other.";

/** `id` is that of the validator's ledger. Only the running signer knows of bad shares. */
export async function checkCosigners(
  validator: ValidatorConfig,
  id: string,
  live?: ValidatorStatus,
): Promise<Finding[]> {
  const looks = await withPeers(validator, id, (peers) => Promise.all(peers.map((peer) => lookAt(peer))));
  const findings = (looks ?? []).map((look) => {
    const check = `cosigner ${look.id} of ${validator.name}`;
    if (!look.reachable) return fail(check, `${look.address}: ${look.problem}`, NOT_REACHED);
    const problem = look.problem ?? live?.threshold?.peers.find((peer) => peer.id === look.id)?.problem;
    if (problem)
      return fail(check, `${look.address}: ${problem}`, 'Run "pawl doctor" there, and compare the two configs.');
    return ok(
      check,
      `${look.address} answered in ${look.latency_ms} ms, with the handshake, and is at ${look.position}`,
    );
  });
  const misfit = live?.threshold?.share_problem;
  if (misfit) findings.push(fail(`share of ${validator.name}`, misfit, "Give every cosigner its share of one split."));
  return findings;
}
