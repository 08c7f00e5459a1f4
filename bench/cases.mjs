// What is measured, and what it is held against. Counts are requests per contestant.
import { pawlContestants, released } from "./pawl.mjs";
import { cosmosKms, floor, goGrpcSigner, goSigner, grpcFloor, horcrux, tmkms } from "./peers.mjs";

const KEY_TYPES = ["ed25519", "secp256k1", "secp256k1eth", "bls12_381", "ml_dsa_65"];
const SLOW_SYNC_MS = 50;

/** `builds` are checkouts of Pawl: this one, with no name, then any that are compared with it. */
export function defineCases(builds, scale) {
  const scaled = (count) => Math.ceil(count * scale);
  const paced = (count) => ({ rounds: scaled(count), block: 1, idleMs: 100, warmUpRounds: 0 });
  const backToBack = (count, block = 100) => {
    const rounds = scaled(count / block);
    return { rounds, block, idleMs: 0, warmUpRounds: Math.ceil(rounds / 10) };
  };
  const pawl = (pick, id = "pawl", label = "Pawl") =>
    builds.map((build) => ({
      ...pick(pawlContestants(build)),
      id: build.name ? `${id}@${build.name}` : id,
      label: build.name ? `${label} (${build.name})` : label,
    }));
  const pawlOnTcp = (options, id, label) => pawl(({ tcp }) => tcp(options), id, label);
  const reserving = (options) =>
    pawlOnTcp({ ...options, settings: { reserve_heights: 8 } }, "reserve", "Pawl, reserve_heights = 8");
  const onTcp = [...pawlOnTcp(), ...reserving(), released(builds[0]?.nodeFlags), goSigner, tmkms, cosmosKms, floor];
  const onGrpc = [...pawl(({ grpc }) => grpc), goGrpcSigner, grpcFloor];
  const history = Math.min(scaled(1_000_000), 1_000_000);

  // Ratios in a case's table are to its `base`. A target without `to` is an absolute figure.
  return {
    "tcp-paced": {
      title: "tcp:// at a chain's pace",
      plan: paced(600),
      contestants: onTcp,
      base: "go",
      targets: [
        { of: "pawl", figure: "p50", to: "go", atMost: 1 },
        { of: "pawl", figure: "p50", to: "release", atMost: 0.88 },
        { of: "reserve", figure: "p50", to: "tmkms", atMost: 1 },
        { of: "pawl", figure: "memory", atMost: 90 },
      ],
    },
    tcp: {
      title: "tcp:// back to back",
      plan: backToBack(8_000),
      contestants: onTcp,
      base: "go",
      targets: [
        { of: "pawl", figure: "p50", to: "go", atMost: 0.7 },
        { of: "pawl", figure: "p50", to: "release", atMost: 1 },
        { of: "reserve", figure: "p50", to: "tmkms", atMost: 0.75 },
        { of: "pawl", figure: "memory", atMost: 90 },
      ],
    },
    "slow-sync": {
      title: `Each sync takes ${SLOW_SYNC_MS} ms, at a chain's pace`,
      plan: paced(300),
      contestants: [...pawlOnTcp({ syncMs: SLOW_SYNC_MS }), ...reserving({ syncMs: SLOW_SYNC_MS })],
      base: "pawl",
      targets: [{ of: "reserve", figure: "p99", atMost: 0.2 * SLOW_SYNC_MS * 1_000 }],
    },
    "grpc-paced": {
      title: "gRPC at a chain's pace",
      plan: paced(300),
      contestants: onGrpc,
      base: "go",
      targets: [{ of: "pawl", figure: "p50", to: "go", atMost: 1.1 }],
    },
    grpc: {
      title: "gRPC back to back",
      plan: backToBack(5_000),
      contestants: onGrpc,
      base: "go",
      targets: [{ of: "pawl", figure: "p50", to: "go", atMost: 0.75 }],
    },
    bridge: {
      title: "The bridge, back to back",
      plan: backToBack(3_000),
      contestants: [...pawl(({ bridge }) => bridge, "bridge", "Pawl and bridge"), ...pawlOnTcp(), goSigner],
      base: "go",
      targets: [{ of: "bridge", figure: "p50", to: "go", atMost: 1.5 }],
    },
    softhsm: {
      title: "SoftHSM, back to back",
      plan: backToBack(3_000),
      contestants: [...pawl(({ softHsm }) => softHsm, "pawl", "Pawl on SoftHSM"), goSigner, cosmosKms],
      base: "go",
      targets: [{ of: "pawl", figure: "p50", to: "go", atMost: 1.6 }],
    },
    vault: {
      title: "Vault's transit engine, back to back",
      plan: backToBack(2_000),
      contestants: [...pawl(({ vault }) => vault, "vault", "Pawl on OpenBao"), ...pawlOnTcp()],
      base: "pawl",
      targets: [],
    },
    etcd: {
      title: "Clusters of three, at a chain's pace",
      plan: paced(300),
      contestants: [...pawl(({ etcd }) => etcd, "pawl", "Pawl on etcd"), horcrux],
      base: "horcrux",
      targets: [{ of: "pawl", figure: "p50", to: "horcrux", atMost: 0.7 }],
    },
    threshold: {
      title: "2 of 3 at a chain's pace",
      plan: paced(300),
      contestants: [...pawl(({ threshold }) => threshold, "pawl", "Pawl 2-of-3"), horcrux],
      base: "horcrux",
      targets: [{ of: "pawl", figure: "p50", to: "horcrux", atMost: 0.8 }],
    },
    keys: {
      title: "Key types, back to back",
      plan: backToBack(300, 20),
      contestants: KEY_TYPES.flatMap((algorithm) => pawlOnTcp({ algorithm }, algorithm, `Pawl, ${algorithm}`)),
      base: "ed25519",
      targets: [
        { of: "secp256k1", figure: "p50", to: "ed25519", atMost: 1.5 },
        { of: "bls12_381", figure: "p50", to: "ed25519", atMost: 8 },
      ],
    },
    validators: {
      title: "Validators at once in one Pawl",
      plan: backToBack(12_000, 3_000),
      contestants: [1, 10, 100, 1_000].flatMap((validators) =>
        pawlOnTcp({ validators }, `x${validators}`, `Pawl with ${validators.toLocaleString("en")}`),
      ),
      base: "x1",
      targets: [
        { of: "x100", figure: "rate", to: "x1", atLeast: 3 },
        { of: "x1000", figure: "memory", atMost: 250 },
      ],
    },
    scrape: {
      title: "1,000 validators, each with a vote a second",
      plan: { rounds: scaled(20), block: 1_000, idleMs: 0, spreadMs: 1_000, warmUpRounds: Math.min(scaled(3), 3) },
      contestants: [
        ...pawlOnTcp({ validators: 1_000 }, "quiet", "Pawl, not scraped"),
        ...pawlOnTcp({ validators: 1_000, scraped: true }, "scraped", "Pawl, scraped each second"),
      ],
      base: "quiet",
      targets: [
        { of: "scraped", figure: "p99", to: "quiet", atMost: 1.2 },
        { of: "scraped", figure: "memory", atMost: 250 },
      ],
    },
    history: {
      title: "History, back to back",
      plan: backToBack(5_000),
      contestants: [
        ...pawlOnTcp({ history: 0 }, "empty", "Pawl, no history"),
        ...pawlOnTcp({ history }, "full", `Pawl, ${history.toLocaleString("en")} entries`),
      ],
      base: "empty",
      targets: [
        { of: "full", figure: "p50", to: "empty", atMost: 1.1 },
        { of: "full", figure: "memory", to: "empty", atMost: 1.1 },
      ],
    },
  };
}
